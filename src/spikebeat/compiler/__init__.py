"""Turn a network into the integers that a chip holds, check that they fit, and place them on its cores."""

from spikebeat.compiler.driver import Fit, check_fit, compile
from spikebeat.compiler.program import Program
from spikebeat.compiler.storage import load_program, save_program
from spikebeat.compiler.target import Target, load_target

__all__ = ["Fit", "Program", "Target", "check_fit", "compile", "load_program", "load_target", "save_program"]
