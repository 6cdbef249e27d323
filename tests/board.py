"""The exported C, compiled for this machine and driven as its header says."""

import ctypes
import itertools
import os
import shutil
import subprocess
from collections import defaultdict
from ctypes import c_char, c_char_p, c_double, c_int32
from pathlib import Path

import numpy as np
import pytest

from tests.command import spikebeat_command

STRICT = ("-std=c99", "-Wall", "-Wextra", "-Werror", "-pedantic")
_ANSWER = ctypes.CFUNCTYPE(None, c_char, c_int32, c_int32, c_char_p, c_double, c_double, c_double)


def build(folder, *arguments, flags=("-DSPIKEBEAT_DOUBLE",)):
    if not shutil.which("cc"):
        pytest.skip("There is no C compiler.")
    assert spikebeat_command("export", "heart", "--format", "c", "--out", folder, *arguments).status == 0
    sources = [*folder.glob("*.c"), Path(__file__).with_suffix(".c")]
    command = [
        "cc",
        *STRICT,
        *flags,
        *os.environ.get("CFLAGS", "").split(),
        "-shared",
        "-fPIC",
        f"-I{folder}",
        *sources,
    ]
    subprocess.run([*command, "-lm", "-o", folder / "host.so"], check=True)
    return ctypes.CDLL(str(folder / "host.so"))


class Board:
    """`chip` gets the first step and the spikes of `encoder` and of `code`, and gives a row a step of the outputs."""

    def __init__(self, library, chip):
        self.c, self._chip = library, chip
        size, self.most_samples, most_steps, self._lag_steps = (c_int32 * 4).in_dll(library, "sizes")
        self.host, self._words = ctypes.create_string_buffer(b"?" * size), (ctypes.c_uint16 * most_steps)()
        self.words, self.codes, self.beats, self.minutes, self.unusable = [], defaultdict(list), [], [], []
        self.episodes = []
        self._answer = _ANSWER(self._take)
        ctypes.c_void_p.in_dll(library, "answer").value = ctypes.cast(self._answer, ctypes.c_void_p).value
        library.spikebeat_start(self.host)

    def run(self, samples, blocks=None):
        """`samples` are whole numbers, and NaN in gaps."""
        sizes = itertools.cycle(blocks or [self.most_samples])
        for stretch in np.split(samples, np.flatnonzero(np.diff(np.isnan(samples))) + 1):
            while len(stretch):
                block, stretch = np.split(stretch, [next(sizes)])
                self._step(self._words[: self.encode(block)])
        self._step(self._words[: self.c.spikebeat_flush(self.host, self._words)])
        self._step([0] * self.c.spikebeat_finish(self.host))
        return self

    def encode(self, block):
        given = None if np.isnan(block).any() else block.astype(np.int16).tobytes()
        return self.c.spikebeat_encode(self.host, given, len(block), self._words)

    def _step(self, words):
        for start in range(0, len(words), self._lag_steps):
            piece, first = words[start : start + self._lag_steps], len(self.words)
            codes = [self.codes.get(step, []) for step in range(first, first + len(piece))]
            self.words += piece
            for row, neuron in np.argwhere(self._chip(first, piece, codes)).tolist():
                self.c.spikebeat_spike(self.host, first + row, neuron)
            self.c.spikebeat_advance(self.host, len(self.words))

    def _take(self, kind, first, second, reason, *rates):
        if kind == b"c":
            # One that comes too late is dropped, as it would be on a chip.
            self.codes[first if first >= len(self.words) else -1].append(second)
        elif kind == b"b":
            self.beats.append((first, chr(second)))
        elif kind == b"e":
            self.episodes.append((reason.decode(), first / 1000, second / 1000))
        elif kind == b"m":
            self.minutes.append(
                (first / 1000, second / 1000, *([None] * 3 if reason else rates), reason and reason.decode())
            )
        else:
            self.unusable.append((first / 1000, second / 1000, reason.decode()))
