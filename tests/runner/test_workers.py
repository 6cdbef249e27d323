"""Real processes, and a Dask cluster on the loopback interface that the tests start themselves."""

import json
import os
import re
import signal
import subprocess
import sys
import time
from functools import partial

import psutil
import pytest

from spikebeat.errors import SpikebeatError
from spikebeat.runner.batch import in_processes, on_cluster, run_batch
from spikebeat.runner.finding import Entry, find_recordings
from spikebeat.runner.job import Job, Outcome, run_job
from spikebeat.runner.single import Runner
from spikebeat.tasks.ecg.task import EcgTask
from spikebeat.tasks.result_json import json_line
from spikebeat.tasks.task import Settings

pytestmark = [pytest.mark.slow, pytest.mark.skipif(os.name != "posix", reason="kills with signals")]


def printed(outcomes):
    return [json_line(each.result) if each.result else each.failure for each in outcomes]


def local_cluster(workers):
    from distributed import LocalCluster

    scheduler = {"allowed_failures": 1, "dashboard": False}
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    return LocalCluster(
        n_workers=workers, threads_per_worker=1, silence_logs=50, scheduler_kwargs=scheduler, **loopback
    )


@pytest.fixture(scope="module")
def cluster():
    with local_cluster(2) as started:
        yield started


def test_one_job_two_jobs_and_a_cluster_that_loses_a_worker_agree(cohort, cluster, tmp_path, monkeypatch):
    entries, runner = find_recordings([cohort]), Runner(EcgTask, Settings())
    expected = printed(run_batch(entries, runner))
    assert sum('"backend": "lava"' in line for line in expected) == 4
    assert printed(run_batch(entries, runner, jobs=2)) == expected

    killed, doomed = tmp_path / "killed", entries[1].name

    def die_once(job):
        if job.entry.name == doomed and not killed.exists():
            killed.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return run_job(job)

    monkeypatch.setattr("spikebeat.runner.batch.run_job", die_once)
    assert printed(run_batch(entries, runner, scheduler=cluster.scheduler_address)) == expected
    assert killed.exists()


@pytest.mark.parametrize("where", ["processes", "cluster"])
def test_only_the_recording_that_kills_its_workers_fails(where, tmp_path, request):
    def work(task):
        return os._exit(1) if task.entry.name == "1" else Outcome(task.entry)

    tasks = [Job(Entry(tmp_path / str(n), str(n)), EcgTask, Settings()) for n in range(4)]
    if where == "cluster":
        spread = partial(on_cluster, address=request.getfixturevalue("cluster").scheduler_address, warn=print)
    else:
        spread = partial(in_processes, processes=2)
    outcomes = sorted(spread(work, tasks), key=lambda pair: pair[0])
    assert [(number, bool(each.failure)) for number, each in outcomes] == [(n, n == 1) for n in range(4)]


def test_a_scheduler_that_has_stopped(cohort, monkeypatch):
    monkeypatch.setattr("spikebeat.runner.batch._CONNECT_S", 0.3)
    with local_cluster(0) as started:
        address = started.scheduler_address
        with pytest.raises(SpikebeatError, match="is lost"):
            entries = find_recordings([cohort])
            list(
                run_batch(
                    entries, Runner(EcgTask, Settings()), scheduler=address, warn=lambda no_workers: started.close()
                )
            )
    with pytest.raises(SpikebeatError, match="No Dask scheduler answers"):
        list(run_batch(entries, Runner(EcgTask, Settings()), scheduler=address))


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def without_links(content):
    """A page gets its links to the cohort only when the batch ends."""
    return re.sub(rb'(?s)<nav id="cohort-links".*?</nav>', b"", content)


def test_a_killed_batch_leaves_whole_files_and_resumes(cohort, tmp_path):
    def command(out, *options):
        return [sys.executable, "-m", "spikebeat", "run", cohort, "--backend", "emulator", "--out", out, *options]

    whole, out = tmp_path / "whole", tmp_path / "out"
    subprocess.run(command(whole), capture_output=True, check=False)
    expected = {path.name: path.read_bytes() for path in whole.iterdir()}
    assert len(expected) == 4 * 7 + 3

    for files_at_the_kill, jobs in ((2, "1"), (11, "1"), (15, "2")):
        with subprocess.Popen(
            command(out, "--jobs", jobs), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        ) as run:
            while run.poll() is None and (not out.exists() or len(list(out.iterdir())) < files_at_the_kill):
                time.sleep(0.0005)
            children = psutil.Process(run.pid).children(recursive=True)
            run.kill()
        deadline = time.monotonic() + 30
        while not all(map(is_gone, children)):
            assert time.monotonic() < deadline
            time.sleep(0.05)
        assert not (out / "cohort.html").exists()
        assert all(without_links(path.read_bytes()) in map(without_links, expected.values()) for path in out.iterdir())

    finished = {path.name: path.stat().st_mtime_ns for path in out.glob("[!.]*.json")}
    resumed = subprocess.run(command(out, "--json"), capture_output=True, text=True, check=False)
    assert [json.loads(line)["subject"] for line in resumed.stdout.splitlines()] == ["a-ecg", "b-ecg", "d", "e"]
    assert {path.name: path.read_bytes() for path in out.iterdir()} == expected
    assert finished
    assert finished == {name: (out / name).stat().st_mtime_ns for name in finished}
