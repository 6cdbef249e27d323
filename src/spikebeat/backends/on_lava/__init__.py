"""The backends inside Lava's runtime. Importing this makes Lava 0.10.0 importable, and edits no installed file."""

import dataclasses
import importlib
import multiprocessing
from typing import Any
from unittest import mock

_VAR_MODEL = "lava.magma.compiler.var_model"


def _import_lava() -> None:
    """Import Lava on any supported Python, and undo its changes to the interpreter."""
    plain_dataclass = dataclasses.dataclass

    def dataclass(cls: Any = None, /, **options: Any) -> Any:
        # Lava uses instances of this class as field defaults, which must be hashable from Python 3.11 on.
        if cls is not None and (cls.__module__, cls.__name__) == (_VAR_MODEL, "ByteEncoder"):
            options["unsafe_hash"] = True
        return plain_dataclass(cls, **options)

    # Lava also sets the start method of the whole interpreter, and fails where that has been set before.
    with mock.patch.object(dataclasses, "dataclass", dataclass), mock.patch.object(multiprocessing, "set_start_method"):
        importlib.import_module("lava.magma.core.process.process")
        importlib.import_module(_VAR_MODEL)


_import_lava()
