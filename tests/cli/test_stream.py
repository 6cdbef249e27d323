import json
import os
import signal
import subprocess
import sys
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import psutil
import pytest

from tests.command import spikebeat_command
from tests.signals.layouts import BIRTH, json_header, packets_share_a_stamp, rounded_seconds, watch_german

MOST_DELAY_S = 1.9


@pytest.fixture(scope="module")
def strip(demo_ecg):
    return np.round(demo_ecg[0][: 25 * 360] * 1000 + np.arange(25 * 360) % 4 / 4, 2).tolist()


def bare(values):
    return "".join(f"{value}\n" for value in values)


def streamed(monkeypatch, pieces, *options):
    """The outcome and the events, each with the number of pieces that had been read when it was printed."""
    pieces, printed_before = iter(pieces), []

    def read1(_size):
        printed_before.append(sys.stdout.tell())
        return next(pieces, b"")

    # Each process that Lava forks closes its standard input.
    monkeypatch.setattr(sys, "stdin", SimpleNamespace(isatty=bool, close=bool, buffer=SimpleNamespace(read1=read1)))
    done = spikebeat_command("stream", *options)
    lines = done.out.splitlines(keepends=True)
    read = np.searchsorted(printed_before, np.cumsum([len(line) for line in lines]))
    return done, [json.loads(line) | {"read": count} for line, count in zip(lines, read, strict=True)]


def cut(text, size):
    content = text.encode()
    return [content[start : start + size] for start in range(0, len(content), size)]


def of_kind(events, kind):
    return [{k: v for k, v in each.items() if k not in ("type", "read")} for each in events if each["type"] == kind]


def run_on(text, folder, *options):
    (folder / "a.csv").write_text(text, encoding="utf-8")
    return json.loads(spikebeat_command("run", folder / "a.csv", "--json", *options).out)


@pytest.mark.parametrize(("size", "backend"), [(331, "emulator"), (10**6, "emulator"), (4096, "lava")])
def test_any_block_size_gives_the_answer_of_run(size, backend, strip, tmp_path, monkeypatch):
    options = ("--fs", 360, "--backend", backend)
    result = run_on(bare(strip), tmp_path, *options)
    done, events = streamed(monkeypatch, cut(bare(strip), size), *options)
    assert (done.status, done.err, events[0]["backend"]) == (0, "", backend)
    assert len(result["beats"]) > 35
    assert of_kind(events, "beat") == result["beats"]
    assert of_kind(events, "heart_rate") == [
        {"reason": None, "unsure": minute["start_s"] in result["unsure"]} | minute for minute in result["heart_rate"]
    ]
    assert of_kind(events, "end") == [{key: result[key] for key in ("duration_s", "activity", "energy")}]
    so_far = [
        (each["duration_s"], each["energy"]["loihi"]["total"]["total"]["uj"]) for each in of_kind(events, "energy")
    ]
    assert [duration_s for duration_s, _ in so_far] == [10, 20]
    assert 0 < so_far[0][1] < so_far[1][1] < result["energy"]["loihi"]["total"]["total"]["uj"]


def test_sample_by_sample_each_beat_comes_within_the_stated_delay(strip, tmp_path, monkeypatch):
    text, options = bare(strip[: 9 * 360]), ("--fs", 360, "--backend", "emulator")
    _, events = streamed(monkeypatch, text.encode().splitlines(keepends=True), *options)
    assert of_kind(events, "beat") == run_on(text, tmp_path, *options)["beats"]
    beats = [each for each in events if each["type"] == "beat"]
    assert len(beats) > 12
    assert max(beat["read"] / 360 - following["time_s"] for beat, following in pairwise(beats)) < MOST_DELAY_S


@pytest.mark.parametrize(
    ("write", "lost"),
    [(rounded_seconds, (2001, 2731)), (packets_share_a_stamp, (2191, 2921)), (json_header, (2003, 2016))],
)
def test_an_export_needs_no_option_and_its_gaps_keep_their_length(write, lost, strip, tmp_path, monkeypatch):
    lines = write(strip[:5000], 360).replace('"sampling rate": 100', '"sampling rate": 360').splitlines(keepends=True)
    text = "".join(lines[: lost[0]] + lines[lost[1] :])
    _, events = streamed(monkeypatch, cut(text, 999), "--backend", "emulator")
    assert events[-1]["duration_s"] == 5000 / 360
    assert of_kind(events, "beat") == run_on(text, tmp_path, "--backend", "emulator")["beats"]


def test_a_header_is_understood_and_not_repeated(strip, monkeypatch):
    done, events = streamed(monkeypatch, cut(watch_german(strip[:3000], 0), 50), "--backend", "emulator")
    assert (events[0]["fs_hz"], events[0]["unit"], events[-1]["duration_s"]) == (511.422, "µV", 3000 / 511.422)
    assert f", {BIRTH}" not in done.out + done.err
    assert "Placeholder" not in done.out + done.err


def test_a_garbled_line_is_a_missing_sample(strip, monkeypatch):
    text = bare([*strip[:1000], "1.2.3", "!", *strip[1002:2160]])
    done, events = streamed(monkeypatch, cut(text, 999), "--fs", 360, "--backend", "emulator")
    assert (done.status, events[-1]["duration_s"]) == (0, 6)
    assert done.err == "Line 1,001 holds no number. Such lines count as missing samples.\n"


@pytest.mark.parametrize(
    ("count", "options", "message"),
    [
        (0, ["--fs", 360], "standard input: it is empty"),
        (900, [], "--fs"),
        (900, ["--fs", 360], "5 s"),
        (900, ["--fs", 0], "outside the limits"),
        (900, ["--fs", 360, "--lead", "V6"], "no lead 'V6'"),
    ],
)
def test_mistakes(count, options, message, strip, monkeypatch):
    done, _ = streamed(monkeypatch, cut(bare(strip[:count]), 999), "--backend", "emulator", *options)
    assert done.status == 1
    assert message in done.err


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="sends a signal to a process group")
@pytest.mark.parametrize("ending", ["SIGINT", "SIGTERM", "closed pipe"])
def test_real_pipes_give_beats_at_once_and_end_cleanly(ending, strip):
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    command = [sys.executable, "-m", "spikebeat", "stream", "--fs", "360"]
    with subprocess.Popen(command, **pipes, text=True, start_new_session=True) as process:
        print(bare(strip[: 10 * 360]), end="", file=process.stdin, flush=True)
        kinds = []
        while "energy" not in kinds:
            kinds.append(json.loads(process.stdout.readline())["type"])
        assert kinds.count("beat") > 10
        children = psutil.Process(process.pid).children(recursive=True)
        if ending != "closed pipe":
            os.killpg(process.pid, signal.Signals[ending])
            assert [json.loads(line)["type"] for line in process.stdout.readlines()[-2:]] == ["heart_rate", "end"]
        else:
            process.stdout.close()
            print(bare(strip[10 * 360 : 15 * 360]), end="", file=process.stdin, flush=True)
        assert process.wait(60) == {"SIGINT": 130, "SIGTERM": 143, "closed pipe": 0}[ending]
        assert process.stderr.read() == ""
    assert children
    assert not any(child.is_running() for child in children)


@pytest.mark.database
def test_each_export_gives_its_37_beats_from_a_file_and_from_a_pipe(data_dir, tmp_path, monkeypatch):
    exports = sorted((data_dir / "exports").iterdir())
    ran = spikebeat_command("run", *exports, "--backend", "emulator", "--json", "--out", tmp_path)
    assert len(exports) == len(ran.out.splitlines()) == 7
    for path, line in zip(exports, ran.out.splitlines(), strict=True):
        times_s = [beat["time_s"] for beat in json.loads(line)["beats"]]
        assert (len(times_s), times_s[0]) == (37, pytest.approx(0.214, abs=0.02)), path.name
        content = path.read_bytes()
        _, events = streamed(monkeypatch, [content[:700], content[700:]], "--backend", "emulator")
        assert [beat["time_s"] for beat in of_kind(events, "beat")] == pytest.approx(times_s, abs=0.01), path.name
    written = ran.out + ran.err + "".join(path.read_text("utf-8", "replace") for path in tmp_path.iterdir())
    assert "Test Subject" not in written
    assert "1, 1970" not in written
