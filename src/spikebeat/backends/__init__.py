"""Run a program on blocks of input spikes, keeping its state between blocks."""

from spikebeat.backends.activity import Activity
from spikebeat.backends.board import Board
from spikebeat.backends.interface import Backend, Deploy, Run, SampleRun
from spikebeat.backends.registry import BACKEND_NAMES, default_backend, deploy, open_backend

__all__ = [
    "BACKEND_NAMES",
    "Activity",
    "Backend",
    "Board",
    "Deploy",
    "Run",
    "SampleRun",
    "default_backend",
    "deploy",
    "open_backend",
]
