"""Put heart-signal spiking networks on neuromorphic hardware, and price every event."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from spikebeat.backends import Board, open_backend
    from spikebeat.compiler import compile
    from spikebeat.energy import price
    from spikebeat.errors import SpikebeatError
    from spikebeat.graph import LIF, STDP, Network, RewardSTDP, load_network, save_network
    from spikebeat.runner.benchmarking import benchmark
    from spikebeat.runner.calls import analyse, analyse_pulse, analyse_rhythm
    from spikebeat.runner.encoding import encode
    from spikebeat.runner.monitor import Monitor
    from spikebeat.runner.simulation import simulate

__version__ = "0.2.0"

__all__ = [
    "LIF",
    "STDP",
    "Board",
    "Monitor",
    "Network",
    "RewardSTDP",
    "SpikebeatError",
    "analyse",
    "analyse_pulse",
    "analyse_rhythm",
    "benchmark",
    "compile",
    "encode",
    "load_network",
    "open_backend",
    "price",
    "save_network",
    "simulate",
]

#: Lowest first, so that a name costs no import beyond its own package.
_PACKAGES = (
    "errors",
    "graph",
    "compiler",
    "backends",
    "energy",
    "runner.encoding",
    "runner.calls",
    "runner.monitor",
    "runner.simulation",
    "runner.benchmarking",
)


def __getattr__(name: str) -> Any:
    """Import on first use, which keeps `import spikebeat` and `--help` quick."""
    for package in _PACKAGES if name in __all__ else ():
        if hasattr(module := importlib.import_module(f"{__name__}.{package}"), name):
            return getattr(module, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
