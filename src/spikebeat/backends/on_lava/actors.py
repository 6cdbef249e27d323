"""Start the operating-system processes of a Lava runtime so that neither they nor their memory can leak."""

import mmap
import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from lava.magma.runtime.message_infrastructure.multiprocessing import MultiProcessing, SystemProcess

START_METHOD = "fork" if "fork" in multiprocessing.get_all_start_methods() else "spawn"
_PARENT_CHECK_S = 0.25
_starting = threading.Lock()


class _Actor(SystemProcess):
    """A spawned child unpickles this class first, and so imports Lava through this package."""

    def run(self) -> None:
        # Signals often go to the whole process group, and the parent needs its runtime to finish a stream.
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        threading.Thread(target=_die_with_parent, daemon=True).start()
        super().run()


class Actors(MultiProcessing):
    """Lava's message infrastructure, with children that ignore Ctrl-C and SIGTERM, and die with their parent."""

    def __init__(self, anonymous_memory: bool) -> None:
        super().__init__()
        self._anonymous_memory = anonymous_memory and START_METHOD == "fork"

    def start(self) -> None:
        if self._anonymous_memory:
            self._smm = _AnonymousMemory()
        else:
            super().start()

    def build_actor(self, target_fn: Callable[..., None], builder: Any, exception_q: Any = None) -> SystemProcess:
        arguments = {"builder": builder, "exception_q": exception_q}
        actor = _Actor(target=target_fn, kwargs=arguments, daemon=True)
        actor.start()
        # At exit, multiprocessing sends SIGTERM to the children that are left, and waits for them.
        actor._popen.terminate = actor._popen.kill
        self.actors.append(actor)
        return actor

    def failure(self) -> str | None:
        """The way in which a child process ended, or None if all are alive."""
        for actor in self.actors:
            if actor.exception:
                error, _ = actor.exception
                return f"{type(error).__name__}: {error}"
        for actor in self.actors:
            if (status := actor.exitcode) is not None:
                return f"it was ended by signal {-status}" if status < 0 else f"it exited with status {status}"
        return None

    def end_children(self, patience_s: float = 0.0) -> None:
        """Give the children `patience_s` to exit by themselves, and kill those that have not."""
        deadline = time.monotonic() + patience_s
        for actor in self.actors:
            multiprocessing.Process.join(actor, max(0.0, deadline - time.monotonic()))
            actor.kill()
        while self.actors:
            self.actors.pop().join()

    def stop(self) -> None:
        self.end_children()
        if self.smm is not None:
            self.smm.shutdown()


@contextmanager
def starting_children() -> Iterator[None]:
    """Let Lava start children by our method, even from a pool's worker, and hold Ctrl-C back until they are known."""
    worker = multiprocessing.current_process()
    held: list[Any] = []
    with _starting:
        method, daemon = multiprocessing.get_start_method(allow_none=True), worker.daemon
        handler = signal.getsignal(signal.SIGINT)
        hold = threading.current_thread() is threading.main_thread() and callable(handler)
        if hold:
            signal.signal(signal.SIGINT, lambda *arguments: held.append(arguments))
        multiprocessing.set_start_method(START_METHOD, force=True)
        # multiprocessing forbids a daemon to have children, which could be orphaned. Ours exit with their parent.
        worker.daemon = False
        try:
            yield
        finally:
            worker.daemon = daemon
            multiprocessing.set_start_method(method, force=True)
            if hold:
                signal.signal(signal.SIGINT, handler)
    if held and callable(handler):
        handler(*held[0])


class _AnonymousMemory:
    """Memory that forked children inherit. It has no name to leak, and needs no manager or tracker process."""

    class Segment:
        def __init__(self, size: int) -> None:
            self.buf = memoryview(mmap.mmap(-1, size))

    def create_shared_memory(self, size: int) -> Segment:
        return self.Segment(size)

    def shutdown(self) -> None:
        """Nothing to do: a segment is freed with the last port that uses it."""


def _die_with_parent() -> None:
    # One check alone can miss the parent's death: a sibling may hold its handle open, and Windows keeps its id.
    parent = multiprocessing.parent_process()
    while parent is not None and parent.is_alive() and (os.name == "nt" or os.getppid() == parent.pid):
        time.sleep(_PARENT_CHECK_S)
    os._exit(1)
