import os
from pathlib import Path

import numpy as np
import pytest

from spikebeat.archive import write_archive
from spikebeat.errors import SpikebeatError
from spikebeat.files import atomic_write, write_text
from spikebeat.outputs import MARK, is_ours, protected


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def write_set(folder, text, **policy):
    with protected(**policy):
        write_text(folder / "a.txt", f"{MARK}: {text}")
        with atomic_write(folder / "b.txt") as scratch:
            scratch.write_text(f"{MARK}: {text}")
        write_text(folder / f"{text}.txt", MARK)


def test_our_own_file_is_replaced_only_on_request_and_a_repeat_is_no_conflict(tmp_path):
    write_set(tmp_path, "old")
    write_set(tmp_path, "old")
    before = contents(tmp_path)
    with pytest.raises(SpikebeatError, match=r"a.txt holds an earlier output.*--overwrite"):
        write_set(tmp_path, "new")
    assert contents(tmp_path) == before
    write_set(tmp_path, "new", overwrite=True)
    assert (tmp_path / "b.txt").read_text().endswith("new")


@pytest.mark.parametrize(
    "make",
    [lambda path: path.write_text("mine"), Path.mkdir, lambda path: path.symlink_to("absent"), os.mkfifo],
    ids=["file", "folder", "dangling link", "pipe"],
)
def test_what_is_not_ours_is_never_replaced(make, tmp_path):
    make(tmp_path / "b.txt")
    before = (tmp_path / "b.txt").lstat()
    with pytest.raises(SpikebeatError, match=r"b.txt"):
        write_set(tmp_path, "new", overwrite=True)
    assert [(path.name, path.lstat().st_ino) for path in tmp_path.iterdir()] == [("b.txt", before.st_ino)]


@pytest.mark.parametrize("link", [os.link, os.symlink])
def test_an_input_is_known_under_any_name(link, tmp_path):
    (source := tmp_path / "source").write_text(MARK)
    link(source, tmp_path / "a.txt")
    for given in (source, tmp_path / "a.txt"):
        with pytest.raises(SpikebeatError, match=r"a.txt is an input"):
            write_set(tmp_path, "new", inputs=[None, "loihi2", given], overwrite=True)
    assert contents(tmp_path) == {"source": MARK.encode(), "a.txt": MARK.encode()}


@pytest.mark.parametrize("error", [OSError(5, "Input/output error"), KeyboardInterrupt()])
@pytest.mark.parametrize("failing", ["a.txt", "b.txt", "new.txt"])
def test_a_rename_that_fails_brings_the_earlier_set_back(failing, error, tmp_path, monkeypatch):
    write_set(tmp_path, "old")
    before, errors, real = contents(tmp_path), [error], Path.replace

    def replace(source, target):
        if target.name == failing and errors:
            raise errors.pop()
        return real(source, target)

    monkeypatch.setattr(Path, "replace", replace)
    with pytest.raises((SpikebeatError, KeyboardInterrupt)):
        write_set(tmp_path, "new", overwrite=True)
    assert contents(tmp_path) == before


def test_an_archive_of_numpy_is_not_one_of_ours(tmp_path):
    np.savez(tmp_path / "theirs.npz", weights=np.ones(3))
    write_archive(tmp_path / "ours.npz", "weights", 1, {}, {"weights": np.ones(3)})
    assert (is_ours(tmp_path / "theirs.npz"), is_ours(tmp_path / "ours.npz")) == (False, True)
