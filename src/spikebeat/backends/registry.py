"""Open a backend by its name. There is no fallback from one backend to another."""

import importlib
import importlib.util
import os
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from spikebeat.backends.board import Board
from spikebeat.backends.interface import Backend, Deploy
from spikebeat.compiler import Program, compile
from spikebeat.errors import BackendError

#: The module and the class of each backend, and what it needs if its module imports Lava.
_CLASSES = {
    "lava": ("on_lava.fused", "FusedBackend", "Lava"),
    "lava-stock": ("on_lava.stock", "StockBackend", "Lava"),
    "loihi2": ("on_lava.loihi2", "Loihi2Backend", "lava-nc and Intel's lava-loihi"),
    "emulator": ("emulator", "EmulatorBackend", None),
    "cortex-m": ("cortex_m.backend", "CortexMBackend", None),
}
BACKEND_NAMES = tuple(_CLASSES)
INSTALL_LAVA = "uv pip install lava-nc==0.10.0"


def lava_is_installed() -> bool:
    """Check for Lava without importing it. The name `lava` alone would also match lava-dl's namespace."""
    return importlib.util.find_spec("lava") is not None and importlib.util.find_spec("lava.magma") is not None


def default_backend() -> str:
    return "lava" if lava_is_installed() else "emulator"


def backend_class(name: str, board: Board | None = None) -> type[Backend]:
    """The class of that name, or an error that says why it cannot be used here, or with this board."""
    if name not in _CLASSES:
        raise BackendError(f"There is no backend '{name}'. Choose {', '.join(BACKEND_NAMES)}.")
    module, attribute, needs = _CLASSES[name]
    if needs and not lava_is_installed():
        raise BackendError(
            f"The {name} backend needs {needs}, and lava-nc is not installed.\n"
            f"Install it with `{INSTALL_LAVA}` (pip does so on Python 3.10 only), or choose the emulator backend."
        )
    backend: type[Backend] = getattr(importlib.import_module(f"spikebeat.backends.{module}"), attribute)
    if board and not backend.board_fields:
        raise BackendError(f"The {name} backend runs on the CPU and takes no board. Choose loihi2 or cortex-m.")
    if board and (unused := [field for field in board.given if field not in backend.board_fields]):
        raise BackendError(f"The {name} backend takes no {unused[0]}. Leave that out, or choose another backend.")
    backend.check_available(board)
    return backend


def reading(name: str, board: Board | None, populations: Iterable[str]) -> Board | None:
    """`board`, told to read these populations too if that backend gives only the ones that it is asked for."""
    if "read" not in backend_class(name, board).board_fields:
        return board
    board = board or Board()
    return replace(board, read=(*board.read, *populations))


def open_backend(name: str, program: Program, board: Board | None = None) -> Backend:
    """Start a program on a backend. If that backend cannot run it, this raises and does not fall back to another.

    Args:
        name: `emulator`, `lava`, `lava-stock`, `loihi2` or `cortex-m`.
        program: The `Program` that `compile` gave.
        board: The `Board` to use, for `loihi2` or `cortex-m`. By default the environment's Loihi 2, or QEMU.

    Returns:
        A `Backend` at rest. Use it in a `with` block, or close it.

    Raises:
        SpikebeatError: The backend is unknown, is not installed or cannot run this program; `program` is no `Program`;
            or a board is given to a backend that runs on the CPU.

    Example:
        >>> network = spikebeat.Network(dt=0.001)
        >>> cue = network.add_input("cue", 1)
        >>> cell = network.add_population("cell", 1, spikebeat.LIF(tau_voltage_ms=100, threshold_mv=100))
        >>> projection = network.connect(cue, cell, [[60]])
        >>> with spikebeat.open_backend("emulator", spikebeat.compile(network)) as backend:
        ...     run = backend.run(np.ones((5, 1), bool))
        ...     samples = backend.run_samples(np.ones((3, 4, 1), bool))
        >>> run.spikes["cell"][:, 0].tolist(), run.activity.synaptic_events
        ([False, False, True, False, True], 5)
        >>> samples.outputs["cell"].shape, backend.activity.steps
        ((3, 4, 1), 17)
    """
    if not isinstance(program, Program):
        raise BackendError(f"A backend runs a Program, not a {type(program).__name__}. Call spikebeat.compile first.")
    backend: Any = backend_class(name, board)
    return backend(program) if board is None else backend(program, board)


def deploy(name: str, target: str | os.PathLike[str] = "loihi2", mismatch: float = 0.0, seed: int = 0) -> Deploy:
    """A function that compiles a network for `target` and starts it on the backend `name`.

    `mismatch` and `seed` are those of `compile`.
    """
    backend = backend_class(name)
    return lambda network: backend(compile(network, target, mismatch=mismatch, seed=seed))
