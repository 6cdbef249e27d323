"""The base of the backends that run in Lava: one Process, and one runtime that is always stopped."""

import weakref
from abc import abstractmethod
from typing import Any

from lava.magma.core.process.process import AbstractProcess

from spikebeat.backends.interface import Backend
from spikebeat.backends.on_lava.runtime import SupervisedRuntime, leaving_no_registrations
from spikebeat.compiler import Program


class LavaBackend(Backend):
    def __init__(self, program: Program) -> None:
        super().__init__(program)
        with leaving_no_registrations():
            self._runtime = self._start()
        # Also runs when the backend is collected or Python exits, for a caller who forgets to close it.
        self._stop = weakref.finalize(self, self._runtime.stop)

    @abstractmethod
    def _start(self) -> SupervisedRuntime: ...

    def _release(self) -> None:
        self._stop()


class ModelsByClass(dict[type, type]):
    """An `exception_proc_model_map` that also answers for instances, which spares Lava its slow search for models."""

    def __init__(self, *models: Any) -> None:
        super().__init__({model.implements_process: model for model in models})

    def __contains__(self, key: object) -> bool:
        return super().__contains__(type(key) if isinstance(key, AbstractProcess) else key)

    def __getitem__(self, key: Any) -> type:
        return super().__getitem__(type(key) if isinstance(key, AbstractProcess) else key)
