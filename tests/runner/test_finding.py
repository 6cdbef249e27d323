from pathlib import Path

from hypothesis import given
from hypothesis import strategies as st

from spikebeat.runner.finding import find_recordings
from spikebeat.text import file_name


def make(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def test_a_folder_gives_each_recording_once(tmp_path):
    signal = "{0} 1 360 10\n{0}.{1} 16\n".format
    make(tmp_path, {"r.hea": signal("r", "dat"), "m.hea": signal("m", "mat"), "s1.hea": signal("s1", "dat")})
    make(tmp_path, {"long.hea": "long/1 1 360 10\ns1 10\n", "broken.hea": "?"})
    others = "r.dat r.atr m.mat s1.dat broken.dat orphan.dat 10.CSV 9.edf deep/er/w.npy README.txt SHA256SUMS.txt a.png"
    ours = "._9.edf out/r.beats.csv out/r.minutes.csv out/cohort.csv out/cohort.detail.npz out/r.json"
    make(tmp_path, dict.fromkeys(f"{others} {ours}".split(), "1"))
    (tmp_path / "deep" / "loop").symlink_to(tmp_path)
    found = [entry.path.relative_to(tmp_path).as_posix() for entry in find_recordings([tmp_path])]
    assert found == ["9.edf", "10.CSV", "broken.hea", "deep/er/w.npy", "long.hea", "m.hea", "orphan.dat", "r.hea"]


def test_the_files_of_a_record_as_a_shell_lists_them(tmp_path):
    make(tmp_path, {"r.hea": "r 1 360 10\nr.dat 16\n", "r.dat": "", "r.atr": "", "r.xws": ""})
    assert [entry.path.name for entry in find_recordings([*sorted(tmp_path.iterdir()), tmp_path / "r"])] == ["r.hea"]


def test_bad_inputs_keep_their_place(tmp_path):
    missing, empty = find_recordings([tmp_path / "missing", tmp_path])
    assert missing.problem is None
    assert "holds no recordings" in empty.problem


def test_namesakes_are_told_apart_whatever_their_order():
    names = {"x/100.csv": "x-100", "y/100.csv": "y-100", "z/Ab.csv": "Ab-csv", "z/aB.edf": "aB-edf", "z/c.csv": "c"}
    for paths in (list(names), list(names)[::-1]):
        assert {entry.path.as_posix(): entry.name for entry in find_recordings(paths)} == names


@given(st.sets(st.from_regex(r"[pq]/(a|A|p-a|a-1|cohort|<|>|x{130}[yz])\.(csv|edf)", fullmatch=True), max_size=12))
def test_names_are_unique_and_safe(paths):
    entries = find_recordings(sorted(paths))
    assert [entry.path for entry in entries] == [Path(path) for path in sorted(paths)]
    assert len({entry.name.casefold() for entry in entries} - {"cohort"}) == len(paths)
    assert all(entry.name[:100] == file_name(entry.name)[:100] for entry in entries)
