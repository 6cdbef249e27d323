"""The errors a user can cause and fix. The command line prints them without a traceback."""


class SpikebeatError(Exception):
    """A mistake in the input, which the user can fix. The message names the file or object, the cause and a hint.

    The errors for bad recordings, networks, settings and backends all derive from it. The command line prints the
    message without a traceback, and exits with 1.

    Example:
        >>> try:
        ...     spikebeat.Network(dt=0.001).connect("eye", "cells", [[1.0]])
        ... except spikebeat.SpikebeatError as error:
        ...     print(error)
        projection 'eye->cells': there is no input or population 'eye'. The network has nothing yet.
    """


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
