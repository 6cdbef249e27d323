import os
import subprocess
import sys
from contextlib import contextmanager, suppress
from pathlib import Path

import h5py
import nir
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spikebeat.errors import NetworkError
from spikebeat.exchange import read_network, read_netx, read_nir, write_netx, write_nir
from spikebeat.exchange.hdf5 import read_tree
from spikebeat.exchange.netx_import import network_from_netx
from spikebeat.exchange.nir_import import network_from_nir
from spikebeat.graph import save_network
from tests.exchange.builders import dense, netx_file
from tests.exchange.test_netx_export import small_network
from tests.exchange.test_netx_import import conv, pool
from tests.exchange.test_nir_import import chain
from tests.limits import within_limits


@pytest.mark.parametrize("write", [save_network, write_nir, write_netx])
def test_a_file_is_known_by_its_content(tmp_path, write):
    write(small_network(), tmp_path / "misnamed.txt")
    network = read_network(tmp_path / "misnamed.txt")
    assert network.projections["in->a"].matrix_mv().toarray().tolist() == [[100, 30], [0, 50]]


def test_a_nir_file_of_our_first_format_still_opens():
    network = read_network(Path(__file__).with_name("format1.nir"))
    assert (network.name, network.dt, network.populations["a"].neuron.unit_mv) == ("small", 0.001, 1)
    assert network.projections["in->a"].weights_mv.tolist() == [100, 30, 50]
    assert network.projections["in->a"].delays_ms == pytest.approx(2)


def test_a_newer_format_is_refused(tmp_path):
    write_nir(small_network(), tmp_path / "a.nir")
    with h5py.File(tmp_path / "a.nir", "r+") as file:
        file["node/metadata/spikebeat_format"][()] = 4
    with pytest.raises(NetworkError, match=r"a\.nir: .*format 4.*Upgrade"):
        read_network(tmp_path / "a.nir")


def test_what_is_no_network_is_named_with_its_cause(tmp_path):
    write_nir(small_network(), tmp_path / "whole")
    (tmp_path / "cut").write_bytes((tmp_path / "whole").read_bytes()[:9000])
    (tmp_path / "empty").touch()
    h5py.File(tmp_path / "other", "w").close()
    causes = {
        "cut": "damaged",
        "empty": "no network",
        "other": "no network",
        "missing": "No such file",
        "": "not a file",
    }
    for name, cause in causes.items():
        with pytest.raises(NetworkError, match=f"{name}: .*{cause}"):
            read_network(tmp_path / name)
    with pytest.raises(NetworkError, match="no netx file"):
        read_netx(tmp_path / "whole")
    with pytest.raises(NetworkError, match="no NIR file"):
        read_nir(tmp_path / "other")


@pytest.mark.parametrize("read", [read_network, read_nir, read_netx])
def test_a_git_lfs_pointer_is_named(tmp_path, read):
    (tmp_path / "a.net").write_text(f"version https://git-lfs.github.com/spec/v1\noid sha256:{'0' * 64}\nsize 9000\n")
    with pytest.raises(NetworkError, match=r"a\.net: it is a Git LFS pointer.*`git lfs pull`"):
        read(tmp_path / "a.net")


@contextmanager
def held_here(path, mode, locking):
    with h5py.File(path, mode, locking=locking) as file:
        root = file["/"]
        yield
        assert file and root, "the holder's objects were closed"


@contextmanager
def held_elsewhere(path, mode, locking):
    script = f"import h5py\nwith h5py.File({str(path)!r}, {mode!r}, locking={locking}): print(flush=True); input()"
    with subprocess.Popen([sys.executable, "-c", script], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        assert holder.stdout.readline()
        yield
        holder.communicate(b"\n")


@pytest.mark.parametrize("held", [held_here, held_elsewhere])
@pytest.mark.parametrize("locking", [None, False, True])
def test_a_file_that_is_open_for_reading_is_read(tmp_path, held, locking):
    write_nir(small_network(), tmp_path / "a.nir")
    with held(tmp_path / "a.nir", "r", locking=locking):
        assert read_network(tmp_path / "a.nir").name == "small"


@pytest.mark.parametrize("held", [held_here, held_elsewhere])
@pytest.mark.parametrize(("mode", "locking"), [("w", None), ("r+", None), ("r+", True), ("r+", False)])
def test_a_file_that_is_open_for_writing_is_said_to_be_open(tmp_path, held, mode, locking):
    # Of a writer that takes no lock, only HDF5's newer format bears a mark.
    h5py.File(tmp_path / "a.nir", "w", libver="latest" if locking is False else "earliest").close()
    with held(tmp_path / "a.nir", mode, locking=locking):
        for read in (read_network, read_nir, read_netx):
            with pytest.raises(NetworkError, match=r"a\.nir: it is open in h5py.*Close it"):
                read(tmp_path / "a.nir")
    assert read_tree(tmp_path / "a.nir") == {}


def test_damaged_texts_are_an_error_and_no_endless_loop(tmp_path):
    write_nir(small_network(), path := tmp_path / "a.nir")
    content = path.read_bytes()
    first_text = content.index(b"GCOL") + 16
    path.write_bytes(content[:first_text] + bytes(16) + content[first_text + 16 :])
    with pytest.raises(NetworkError, match=r"a\.nir: it is damaged"):
        read_network(path)


def virtual(file, other):
    layout = h5py.VirtualLayout((1, 1), int)
    layout[:] = h5py.VirtualSource(other, "layer/0/weight", (1, 1))
    file.create_virtual_dataset("x", layout)


@pytest.mark.parametrize(
    ("add", "message"),
    [
        (lambda file, other: file.update(x=h5py.ExternalLink(other, "layer")), "'x' is a link"),
        (lambda file, other: file.update(x=h5py.SoftLink("/x")), "'x' is a link"),
        (lambda file, other: file.create_dataset("x", (4,), "u1", external=[(other, 0, 4)]), "in another file"),
        (virtual, "in another file"),
        (lambda file, other: file.update({"layer/0/x": file["layer"]}), "32 nested groups"),
        (lambda file, other: file.create_dataset("x", (10**6, 10**6), "f8", chunks=True), "limit is 64,000,000"),
        (lambda file, other: file.create_dataset("x", (1,), "u1", maxshape=(None,), chunks=(10**9,)), "limit is"),
        (lambda file, other: file.create_dataset("x", (10**7,), "u1", chunks=(1,)), "20,000 chunks"),
        (lambda file, other: file.create_dataset("x", (10**9,), h5py.string_dtype(), chunks=True), "100,000 texts"),
        (
            lambda file, other: file.create_dataset("x", (4,), "u1", compression=32015, allow_unknown_filter=True),
            "plug-in",
        ),
    ],
)
def test_nothing_is_taken_from_other_files_and_no_memory_on_a_files_word(tmp_path, add, message):
    path, other = (netx_file(tmp_path / name, dense([[2]])) for name in ("a.net", "other.net"))
    with h5py.File(path, "r+") as file:
        add(file, os.fspath(other))
    with within_limits(), pytest.raises(NetworkError, match=message):
        read_network(path)


def test_texts_are_read_as_h5py_reads_them(tmp_path):
    texts = [["", "µ"], ["x" * 9000, "eight ch"]] * 20
    with h5py.File(tmp_path / "texts", "w", userblock_size=512) as file:
        file.update({"many": texts, "one": "CUBA", "fixed": np.bytes_("dense")})
    tree = read_tree(tmp_path / "texts")
    assert (tree["many"].tolist(), tree["one"], tree["fixed"]) == (texts, "CUBA", "dense")


@pytest.fixture(scope="module")
def nir_bytes(tmp_path_factory):
    path = tmp_path_factory.mktemp("whole") / "small.nir"
    write_nir(small_network(), path)
    return path.read_bytes()


@given(data=st.data())
def test_changed_bytes_give_a_network_or_our_error(tmp_path_factory, nir_bytes, data):
    damaged, path = bytearray(nir_bytes), tmp_path_factory.mktemp("damaged") / "a.nir"
    # The HDF5 library itself can loop for ever on a damaged heap of texts, which takes 4,096 bytes.
    heap = nir_bytes.index(b"GCOL")
    places = [place for place in np.flatnonzero(damaged).tolist() if not heap <= place < heap + 4096]
    for place in data.draw(st.lists(st.sampled_from(places), min_size=1, max_size=3)):
        damaged[place] = data.draw(st.integers(0, 255))
    path.write_bytes(damaged)
    with within_limits(), suppress(NetworkError):
        assert read_network(path).populations


WRONG_VALUES = [
    None,
    {},
    "text",
    -1,
    0,
    0.5,
    1e14,
    np.nan,
    np.inf,
    [],
    [1, 2, 3],
    [[1, 2]],
    np.ones((2,) * 5),
    ["a", "b"],
]


def places_in(tree):
    for key, value in tree.items():
        yield tree, key
        if isinstance(value, dict):
            yield from places_in(value)


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", ["nir", "netx"])
def test_each_wrong_value_in_each_place_gives_a_network_or_our_error(tmp_path, kind):
    path = tmp_path / "file"
    if kind == "nir":
        convolution = nir.Conv2d((3, 3), np.ones((1, 1, 2, 2)), 1, 0, 1, 1, np.ones(1))
        layers = convolution, nir.AvgPool2d(2, 2, 0), nir.Flatten([1, 1, 1], 0), nir.Delay(np.ones(1) / 1000)
        neurons = nir.CubaLIF(*np.ones((5, 1)))
        graph = chain([1, 3, 3], *layers, nir.Affine(np.ones((1, 1)), np.ones(1)), neurons)
        graph.metadata = {"spikebeat_format": 1, "name": "a", "dt": 0.001}
        neurons.metadata = graph.nodes["n4"].metadata = {"name": "b", "unit_mv": 1, "position": 1}
        nir.write(path, graph)
    else:
        last = dense([[2]], type="dense_rec", weight_rec=[[4]], bias=[1], delay=[1], name="last")
        netx_file(path, conv(shape=[1, 2, 2], bias=[1]), pool(shape=[1, 1, 1]), {"type": "flatten"}, last)
    tree = read_tree(path)

    def convert():
        return (
            network_from_nir(tree["node"], "a", name=None, dt=None, exporter=None, reset=None)
            if kind == "nir"
            else network_from_netx(tree, "a", None, None)
        )

    assert convert().projections
    for holder, key in list(places_in(tree.get("node", tree))):
        right = holder.pop(key)
        for wrong in ["left out", *WRONG_VALUES]:
            if not isinstance(wrong, str) or wrong != "left out":
                holder[key] = wrong if isinstance(wrong, str | dict | None) else np.array(wrong)[()]
            with within_limits(), suppress(NetworkError):
                convert()
        holder[key] = right
