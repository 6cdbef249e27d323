"""Lava's runtime, made safe to embed: a dead child is an error and not a hang, and stopping leaves nothing behind.

This reaches into the private parts of Lava 0.10.0, which is archived and pinned.
"""

import logging
import os
import queue
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any
from unittest import mock

import networkx as nx
from lava.magma.compiler.channels.pypychannel import CspRecvPort, CspSendPort
from lava.magma.core.process.process import AbstractProcess, ProcessServer
from lava.magma.core.process.variable import VarServer
from lava.magma.core.run_conditions import RunSteps
from lava.magma.core.run_configs import RunConfig
from lava.magma.runtime.message_infrastructure.factory import ActorType
from lava.magma.runtime.mgmt_token_enums import MGMT_COMMAND, MGMT_RESPONSE, enum_equal
from lava.magma.runtime.runtime import Runtime

from spikebeat.backends.on_lava.actors import Actors, starting_children
from spikebeat.errors import BackendError

#: How often a wait for a child stops to check that the children are alive.
_LIFE_CHECK_S = 0.1
_to_networkx_graph = nx.convert.to_networkx_graph


class SupervisedRuntime(Runtime):
    """Compiles `process` and starts it. `stop_within_s` is how long an idle runtime may take to stop by itself."""

    _is_started = False

    def __init__(
        self, process: AbstractProcess, config: RunConfig, anonymous_memory: bool = True, stop_within_s: float = 2.0
    ) -> None:
        with mock.patch.object(nx.convert, "to_networkx_graph", _graph_without_pandas):
            super().__init__(process.compile(config), ActorType.MultiProcessing)
        self._actors = Actors(anonymous_memory)
        self._stop_within_s = stop_within_s
        self._owner: int | None = os.getpid()
        self._executable.assign_runtime_to_all_processes(self)
        try:
            with starting_children():
                self.initialize()
        except BaseException:
            self.stop()
            raise
        self._is_started = True

    def exchange(
        self, steps: int, ahead: int, send: Callable[[int], None], receive: Callable[[int], None], first: int = 0
    ) -> None:
        """Run `steps` of Lava's steps, numbered from `first`, sending at most `ahead` steps before receiving."""
        if steps == 0:
            return
        self.start(RunSteps(steps, blocking=False))
        for step in range(steps + ahead):
            if step >= ahead:
                receive(first + step - ahead)
            if step < steps:
                send(first + step)
        for port in self.service_to_runtime:
            if not enum_equal(port.recv(), MGMT_RESPONSE.DONE):
                raise self._stopped_error(self._actors.failure() or "it reported an error")
        self._is_running = False

    def stop(self) -> None:
        # Lava's objects call this as they are collected, which can also happen in a forked child.
        if self._owner != os.getpid():
            return
        self._owner = None
        idle = self._is_started and not self._is_running
        self._is_started = self._is_running = False
        with ExitStack() as always:
            always.callback(self._actors.stop)
            always.callback(self._close_ports)
            if idle and self._actors.failure() is None:
                with suppress(BackendError):
                    for port in self.runtime_to_service:
                        port.send(MGMT_COMMAND.STOP)
                    self._actors.end_children(self._stop_within_s)
            self._actors.end_children()

    def _build_message_infrastructure(self) -> None:
        self._messaging_infrastructure = self._actors
        self._actors.start()

    def _start_ports(self) -> None:
        super()._start_ports()
        for port in self._our_ports():
            port._io_watchdog = _Watch(port, self._check_alive)
        # Lava would wait for ever for the report of a child that was killed as it started.
        while self.exception_q:
            reports = self.exception_q[-1]
            try:
                error = reports.get(timeout=_LIFE_CHECK_S)
            except queue.Empty:
                self._check_alive()
                continue
            if error:
                raise self._stopped_error(f"{type(error).__name__}: {error}")
            _close_queue(self.exception_q.pop())

    def _our_ports(self) -> list[Any]:
        """The channel ends that this process uses. Lava forgets the external pipes when it stops."""
        ports = [port for process in self._executable.proc_builders for port in (*process.in_ports, *process.out_ports)]
        pipes = [getattr(port, f"external_pipe_csp_{end}_port", None) for port in ports for end in ("send", "recv")]
        return [*self.runtime_to_service, *self.service_to_runtime, *filter(None, pipes)]

    def _close_ports(self) -> None:
        for port in (*self._our_ports(), *self._open_ports):
            port.join()
            if getattr(port, "thread", None) is not None:
                port.thread.join()
            if isinstance(port, CspSendPort | CspRecvPort):
                port._array = port._shm = None
        for reports in getattr(self, "exception_q", []):
            _close_queue(reports)
        # The builders hold the children's channel ends, and with them semaphores and memory.
        self._open_ports.clear()
        self._executable.proc_builders.clear()
        self._executable.runtime_service_builders.clear()
        self._executable.channel_builders.clear()
        self._executable.sync_channel_builders = None

    def _check_alive(self) -> None:
        if failure := self._actors.failure():
            raise self._stopped_error(failure)

    @staticmethod
    def _stopped_error(cause: str) -> BackendError:
        return BackendError(f"A process of Lava's runtime stopped: {cause}.")


@contextmanager
def leaving_no_registrations() -> Iterator[None]:
    """Lava keeps every Process and Var in a global list, and adds a log handler for each. Take ours out again."""
    loggers = logging.getLogger(), logging.getLogger("lava.magma.compiler.compiler")
    lists = [ProcessServer().processes, VarServer().vars, *(logger.handlers for logger in loggers)]
    lengths = [len(entries) for entries in lists]
    try:
        yield
    finally:
        for entries, length in zip(lists, lengths, strict=True):
            del entries[length:]


class _Watch:
    """A watchdog, which Lava enters before it blocks on a port. It waits for the port while the children are alive."""

    def __init__(self, port: CspSendPort | CspRecvPort, check_alive: Callable[[], None]) -> None:
        self._port, self._check_alive = port, check_alive

    def __enter__(self) -> None:
        while not self._becomes_ready():
            self._check_alive()

    def __exit__(self, *_: object) -> None:
        pass

    def _becomes_ready(self) -> bool:
        if isinstance(self._port, CspSendPort):
            if ready := self._port._semaphore.acquire(timeout=_LIFE_CHECK_S):
                self._port._semaphore.release()
            return ready
        try:
            self._port._queue.get(timeout=_LIFE_CHECK_S, peek=True)
        except queue.Empty:
            return False
        return True


def _graph_without_pandas(data: Any, create_using: Any = None, **options: Any) -> Any:
    """Lava builds graphs from edges. NetworkX would import pandas, 60 MB, only to rule out that they are a table."""
    if isinstance(data, nx.reportviews.OutEdgeView):
        return nx.from_edgelist(data, create_using)
    return _to_networkx_graph(data, create_using, **options)


def _close_queue(reports: Any) -> None:
    # Queue.close leaves the pipe to a feeder thread, which a queue that was only read does not have.
    reports._reader.close()
    reports._writer.close()
