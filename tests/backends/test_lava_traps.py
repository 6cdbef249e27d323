"""The faults that Lava's users report: leaks, orphans, hangs and `spawn`."""

import dataclasses
import gc
import logging
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
from pathlib import Path

import psutil
import pytest

from spikebeat.backends import open_backend
from spikebeat.backends.machine import Machine
from spikebeat.backends.on_lava import actors
from spikebeat.compiler import compile
from spikebeat.errors import BackendError
from tests.networks import integer_population, integer_program, integer_projection, random_network, random_spikes

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")

PROGRAM = compile(random_network(0))
SPIKES = random_spikes(0, 20, PROGRAM.channels)
ROOT = Path(__file__).parents[2]
ON_LAVA = ["lava", "lava-stock"]


def shared_mappings(pid):
    return [line for line in Path(f"/proc/{pid}/maps").read_text().splitlines() if line.split()[1].endswith("s")]


def resources():
    gc.collect()
    me = psutil.Process()
    return {
        "children": {child.pid for child in me.children(recursive=True)},
        "descriptors": me.num_fds(),
        "shared memory": len(shared_mappings(me.pid)),
        "threads": threading.active_count(),
        "log handlers": len(logging.getLogger().handlers),
    }


@pytest.mark.parametrize(
    ("name", "runs"),
    [
        ("lava", 10),
        ("lava-stock", 3),
        pytest.param("lava", 200, marks=pytest.mark.slow),
        pytest.param("lava-stock", 200, marks=[pytest.mark.slow, pytest.mark.lengthy]),
    ],
)
def test_many_runs_leave_nothing(name, runs):
    before = resources()
    assert {spike_count(name) for _ in range(runs)} == {spike_count("emulator")}
    assert resources() == before


def test_an_open_backend_does_hold_what_the_other_tests_look_for():
    before = resources()
    with open_backend("lava", PROGRAM):
        during = resources()
    assert all(during[kind] > before[kind] for kind in ("children", "descriptors", "shared memory", "threads"))


@pytest.mark.parametrize("name", ON_LAVA)
def test_an_exception_in_mid_run_leaves_nothing(name):
    def interrupt(*_):
        raise ZeroDivisionError

    before = resources()
    backend = open_backend(name, PROGRAM)
    handler = signal.signal(signal.SIGALRM, interrupt)
    try:
        signal.setitimer(signal.ITIMER_REAL, 0.1)
        with pytest.raises(ZeroDivisionError):
            backend.run(20_000_000)
    finally:
        signal.signal(signal.SIGALRM, handler)
    assert resources() == before


@pytest.mark.parametrize("name", ON_LAVA)
@pytest.mark.parametrize("which", [0, -1])
def test_a_dead_child_is_an_error_and_not_a_hang(name, which):
    before = resources()
    with open_backend(name, PROGRAM) as backend:
        backend.run(SPIKES)
        os.kill(sorted(resources()["children"] - before["children"])[which], signal.SIGKILL)
        with pytest.raises(BackendError, match="ended by signal 9"):
            backend.run(SPIKES)
    assert resources() == before


@pytest.mark.parametrize("method", ["__init__", "advance"])
def test_an_error_in_a_child_reaches_the_caller(monkeypatch, method):
    parent, real = os.getpid(), getattr(Machine, method)

    def fail_in_child(*arguments, **options):
        if os.getpid() != parent:
            raise MemoryError("no room")
        return real(*arguments, **options)

    monkeypatch.setattr(Machine, method, fail_in_child)
    before = resources()
    with pytest.raises(BackendError, match="MemoryError: no room"), open_backend("lava", PROGRAM) as backend:
        backend.run(SPIKES)
    assert resources()["children"] == before["children"]


def test_a_forgotten_backend_is_stopped_when_it_is_collected():
    before = resources()
    open_backend("lava", PROGRAM).run(SPIKES)
    assert resources() == before


ENDLESS = """
import sys
from spikebeat.backends import open_backend
from spikebeat.compiler import compile
from tests.networks import random_network
backend = open_backend(sys.argv[1], compile(random_network(0)))
print(flush=True)
while True:
    backend.run(100_000)
"""


@pytest.mark.parametrize(
    ("name", "number"), [("lava", signal.SIGINT), ("lava-stock", signal.SIGINT), ("lava", signal.SIGKILL)]
)
@pytest.mark.slow
def test_no_child_outlives_ctrl_c_or_a_kill(name, number):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    # A shell's background job would hand down an ignored SIGINT.
    options = {
        "cwd": ROOT,
        "start_new_session": True,
        "preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    }
    with subprocess.Popen([sys.executable, "-c", ENDLESS, name], **pipes, **options) as user:
        try:
            user.stdout.readline()
            children = psutil.Process(user.pid).children(recursive=True)
            named = [line for line in shared_mappings(user.pid) if "/dev/shm" in line and "(deleted)" not in line]
            # A terminal sends Ctrl-C to the whole group.
            (os.killpg if number == signal.SIGINT else os.kill)(user.pid, number)
            # The pipes close only when every child has gone too.
            _, errors = user.communicate(timeout=30)
        finally:
            user.kill()
    assert children
    assert not named
    assert errors.count("Traceback") == (number == signal.SIGINT)
    assert not [child for child in children if is_alive(child)]


def is_alive(process):
    try:
        return process.wait(2) is False
    except psutil.TimeoutExpired:
        return process.status() != psutil.STATUS_ZOMBIE


def spike_count(name):
    # Few processes, since under `spawn` each starts an interpreter.
    program = integer_program(1, [integer_population("n", 2)], [integer_projection("in", "n", [[60], [200]])])
    with open_backend(name, program) as backend:
        return backend.run(SPIKES[:, :1]).activity.spikes


@pytest.mark.slow
@pytest.mark.parametrize("name", ON_LAVA)
def test_the_process_models_survive_spawn(name):
    script = (
        "from spikebeat.backends.on_lava import actors; actors.START_METHOD = 'spawn'\n"
        f"from tests.backends.test_lava_traps import spike_count; print(spike_count('{name}'))"
    )
    done = subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True, timeout=300)
    assert (done.stdout.strip(), done.stderr) == (str(spike_count("emulator")), "")


def test_lava_runs_in_a_daemonic_worker():
    answers = multiprocessing.get_context(actors.START_METHOD).SimpleQueue()
    worker = multiprocessing.get_context(actors.START_METHOD).Process(
        target=lambda: answers.put(spike_count("lava")), daemon=True
    )
    worker.start()
    worker.join(60)
    assert worker.exitcode == 0
    assert answers.get() == spike_count("emulator") > 0


def test_importing_lava_leaves_the_interpreter_as_it_was():
    assert dataclasses.dataclass.__module__ == "dataclasses"
    method = multiprocessing.get_start_method(allow_none=True)
    multiprocessing.set_start_method("spawn", force=True)
    try:
        spike_count("lava")
        assert multiprocessing.get_start_method() == "spawn"
    finally:
        multiprocessing.set_start_method(method, force=True)
