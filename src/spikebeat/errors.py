"""The errors a user can cause and mend. The command line prints them without a traceback."""


class SpikebeatError(Exception):
    """A mistake in the input. The message names the file or object, the cause and a hint."""


class NetworkError(SpikebeatError, ValueError):
    """A network that is described or stored wrongly."""


class CompileError(SpikebeatError, ValueError):
    """A network that its target cannot hold."""


class BackendError(SpikebeatError, RuntimeError):
    """A backend that is unknown, missing, misused or dead."""


class RecordingError(SpikebeatError, ValueError):
    """A recording that cannot be read, or that holds no usable signal."""


class SettingsError(SpikebeatError, ValueError):
    """A target, energy model, preset or other TOML file that cannot be used."""
