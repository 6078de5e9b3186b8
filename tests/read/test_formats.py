"""Every other format: round trips, quirks, and damaged bytes."""

import pickle
import sys
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import coblock
from coblock._read.context import ReadError
from tests.read.offers import offered
from tests.reference import dense, edge_set


def entries(layers):
    return [(k + 1, i + 1, j + 1, layers[k, i, j]) for k, i, j in np.argwhere(layers)]


def write(path, *lines):
    path.write_text("".join(f"{line}\n" for line in lines))
    return path


def edges_file(folder, layers):
    write(
        folder / "n_nodes.txt",
        "nodeID nodeLabel",
        *(f"{i + 1} node {i}" for i in range(layers.shape[1])),
    )
    write(
        folder / "n_layers.txt",
        "layerID layerLabel",
        *(f"{k + 1} L{k}" for k in range(len(layers))),
    )
    return write(folder / "n_multiplex.edges", *(" ".join(map(str, e)) for e in entries(layers)))


def muxviz(folder, layers):
    edges_file(folder, layers)
    for k, layer in enumerate(layers):
        write(folder / f"{k}.txt", *(" ".join(map(str, e[1:])) for e in entries(layer[None])))
    return write(
        folder / "n.list",
        *(f"data/n/{k}.txt;L{k};data/n/n_nodes.txt" for k in range(len(layers))),
    )


def mpx(folder, layers):
    return write(
        folder / "n.mpx",
        *("#LAYERS", *(f"{k + 1},DIRECTED" for k in range(len(layers)))),
        *("#EDGE ATTRIBUTES", "weight,NUMERIC", "#ACTORS", *range(1, layers.shape[1] + 1)),
        *("#EDGES", *(f"{i},{j},{k},{w}" for k, i, j, w in entries(layers))),
    )


def tns(folder, layers):
    header = "sptensor", 3, " ".join(map(str, layers.shape)), len(entries(layers))
    return write(folder / "n.tns", *header, *(" ".join(map(str, e)) for e in entries(layers)))


def konect(path, layer):
    lines = [" ".join(map(str, e[1:])) for e in entries(layer[None])]
    write(path, "% bip posweighted", f"% {len(lines)} {len(layer)} {len(layer)}", *lines)


def labelled(layer):
    return pd.DataFrame(
        layer, [f"r{i}" for i in range(len(layer))], [f"c{j}" for j in range(len(layer))]
    )


def workbook(folder, layers):
    with pd.ExcelWriter(folder / "n.xlsx") as writer:
        pd.DataFrame({"About": ["Counts by site"]}).to_excel(
            writer, sheet_name="About", index=False
        )
        for k, layer in enumerate(layers):
            labelled(layer).to_excel(writer, sheet_name=f"site {k}", startrow=1, startcol=1)
    return folder / "n.xlsx"


def cells(layers):
    array = np.empty(len(layers), object)
    array[:] = [sp.csc_matrix(layer) for layer in layers]
    return array


def csr_parts(path, layer):
    own = sp.csr_array(layer)
    parts = {f"adj_{key}": getattr(own, key) for key in ("data", "indices", "indptr", "shape")}
    np.savez(path, **parts, labels=np.array([{}] * len(layer)))


def h5ad(path, layer, scaled=None):
    """As AnnData lays it out."""
    own = sp.csc_array(layer)
    with h5py.File(path, "w") as root:
        group = root.create_group("X" if scaled is None else "layers/counts")
        group.attrs.update({"encoding-type": "csc_matrix", "shape": own.shape})
        group.update({key: getattr(own, key) for key in ("data", "indices", "indptr")})
        root.update({} if scaled is None else {"X": scaled})
        for side, count in zip(("obs", "var"), own.shape, strict=True):
            root[f"{side}/id"] = [f"{side}{i}" for i in range(count)]
            root[side].attrs["_index"] = "id"


def one_file(name, save):
    return lambda folder, layers: save(folder / name, layers) or folder / name


def file_a_layer(suffix, save):
    def writer(folder, layers):
        for k, layer in enumerate(layers):
            save(folder / f"layer{k}{suffix}", layer)
        return folder

    return writer


WRITERS = {
    "edges": edges_file,
    "muxviz": muxviz,
    "mpx": mpx,
    "tns": tns,
    "konect": file_a_layer(".txt", konect),
    "mtx": file_a_layer(
        ".mtx", lambda path, a: scipy.io.mmwrite(path, sp.coo_array(a), symmetry="general")
    ),
    "npz": file_a_layer(".npz", lambda path, a: sp.save_npz(path, sp.csr_array(a))),
    "matrices": file_a_layer(".csv", lambda path, a: labelled(a).to_csv(path)),
    "npy": one_file("n.npy", np.save),
    "csr parts": file_a_layer(".npz", csr_parts),
    "h5ad": file_a_layer(".h5ad", h5ad),
    "dense npz": one_file("n.npz", np.savez),
    "mat": one_file("n.mat", lambda path, a: scipy.io.savemat(path, {"A": a, "y": [1, 2]})),
    "mat cells": one_file("n.mat", lambda path, a: scipy.io.savemat(path, {"A": cells(a)})),
    "xlsx": workbook,
}


def random_layers(seed, n_layers=2, n=4):
    rng = np.random.default_rng(seed)
    layers = (rng.random((n_layers, n, n)) < 0.3) * rng.integers(1, 9, (n_layers, n, n)) / 2
    layers[0, 0, 1] = 1.5
    return layers


@pytest.mark.parametrize("name", WRITERS)
@settings(max_examples=5)
@given(seed=st.integers(0, 999), n_layers=st.integers(1, 3), n=st.integers(2, 11))
def test_round_trip(tmp_path_factory, name, seed, n_layers, n):
    layers = random_layers(seed, n_layers, n)
    path = WRITERS[name](tmp_path_factory.mktemp("round"), layers)
    assert_array_equal(dense(coblock.read(path, layer_axis=0)), layers)


def edge_table(folder, layers):
    return write(
        folder / "n.csv", "layer,from,to,weight", *(",".join(map(str, e)) for e in entries(layers))
    )


@pytest.mark.parametrize(
    "name",
    [
        *[
            "table",
            "edges",
            "muxviz",
            "mpx",
            "tns",
            "konect",
            "mtx",
            "matrices",
            "npy",
            "npz",
            "xlsx",
        ],
        "csr parts",
    ],
)
def test_damaged_bytes_give_only_our_errors(tmp_path, name):
    path, rng = WRITERS.get(name, edge_table)(tmp_path, random_layers(0)), np.random.default_rng(0)
    scraps = [
        b"",
        b"\n",
        b"\r",
        b'"',
        b",",
        b";",
        b" ",
        b"#",
        b"%",
        b"-",
        b"\0",
        b"\xff",
        b"0",
        b"9" * 25,
        b"\xc2\xb2",
        b"e9",
    ]
    originals, messages = {file: file.read_bytes() for file in sorted(tmp_path.iterdir())}, []
    for _ in range(100):
        file = list(originals)[rng.integers(len(originals))]
        data = bytearray(originals[file])
        for at in rng.integers(len(data) + 1, size=rng.integers(1, 4)):
            data[at : at + rng.choice([0, 1, 5, 999])] = scraps[rng.integers(len(scraps))]
        file.write_bytes(data)
        try:
            coblock.read(path, layer_axis=0, max_nodes=1000)
        except ValueError as error:
            messages.append((type(error), str(error)))
        file.write_bytes(originals[file])
    ours = (str(tmp_path), "The input", "The largest weight")
    assert messages
    assert [
        m for m in messages if m[0] not in (ValueError, ReadError) or not m[1].startswith(ours)
    ] == []


@pytest.mark.parametrize("name", ["E", "Expecting", "F"])
def test_a_broken_file_gets_our_error_whatever_its_name(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    (tmp_path / name).write_text('{"nodes": [{"id": 1}], "links": [')
    with pytest.raises(ReadError, match=f"^{name}.*JSON"):
        coblock.read(name)


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("t.csv", "source,target\na,x\nb,y\n"),
        ("t.mtx", "%%MatrixMarket matrix coordinate pattern general\n2 2 2\n1 1\n2 2\n"),
    ],
)
def test_the_checks_of_a_head_share_one_read(read, monkeypatch, name, content):
    opened, plain_open = [], Path.open

    def counting(path, mode="r", *args, **options):
        opened.extend([path.name] * (mode == "rb"))
        return plain_open(path, mode, *args, **options)

    monkeypatch.setattr(Path, "open", counting)
    assert read(content, name).n_edges == 2
    assert 1 <= opened.count(name) <= 3


def test_edge_lists_are_a_layer_each_and_aligned_by_name(tmp_path):
    write(tmp_path / "june.txt", "1 2 5", "2 3 2")
    write(tmp_path / "may.csv", ",3,9", "2,0,1")
    write(tmp_path / "README.txt", "about")
    net = coblock.read(tmp_path)
    assert edge_set(net) == {("june", "1", "2"): 5, ("june", "2", "3"): 2, ("may", "2", "9"): 1}
    assert "skipped 'README.txt'" in net.notes[0]
    edge_table(tmp_path, random_layers(0))
    with pytest.raises(ValueError, match="not parts of one network"):
        coblock.read(tmp_path)


def test_undirected_ties_go_both_ways_once(tmp_path):
    once_or_twice = write(tmp_path / "a.mpx", "a,b,x", "b,a,x", "b,c,x", "c,c,x")
    symmetric = write(tmp_path / "out.x", "% sym unweighted", "1 2", "2 3", "3 3")
    for path in (once_or_twice, symmetric):
        assert dense(coblock.read(path)).tolist() == [[[0, 1, 0], [1, 0, 1], [0, 1, 1]]]


def test_edges_between_layers_are_counted(tmp_path):
    net = coblock.read(write(tmp_path / "x.edges", "1 1 2 1 3", "1 1 1 2 1"))
    assert edge_set(net) == {("1", "1", "2"): 3}
    assert "Left out 1 edge between layers." in net.notes


def test_unclear_arrays_ask_for_a_flag(tmp_path):
    path = tmp_path / "n.mat"
    scipy.io.savemat(
        path,
        {
            "A": np.ones((4, 4, 2)),
            "B": np.ones((2, 3, 4)),
            "C": cells([np.eye(2), np.ones((2, 3))]),
        },
    )
    assert coblock.read(path, variable="A").shape == (2, 4, 4)
    for variable, message in ((None, "--variable"), ("B", "--layer-axis"), ("C", "unequal shapes")):
        with pytest.raises(ValueError, match=message):
            coblock.read(path, variable=variable)


def test_a_header_that_claims_too_much_is_refused_at_once(tmp_path):
    banner = "%%MatrixMarket matrix coordinate real general"
    with pytest.raises(ValueError, match="--max-nodes"):
        coblock.read(write(tmp_path / "a.mtx", banner, "2000000000 2 1", "1 1 1"))
    with pytest.raises(ValueError, match="cut short"):
        coblock.read(write(tmp_path / "a.mtx", banner, "2 2 2000000000", "1 1 1"))


def test_a_compressed_matlab_file_is_held_to_the_limit(tmp_path):
    arrays = {"small": np.eye(2), "large": sp.csc_array(np.ones((200, 200)))}
    scipy.io.savemat(path := tmp_path / "n.mat", arrays, do_compression=True)
    assert coblock.read(path, variable="small", max_bytes=10**5).n_edges == 2
    with pytest.raises(ValueError, match=r"unpacks to more than.*--max-bytes"):
        coblock.read(path, variable="large", max_bytes=10**5)


def test_a_scaled_anndata_file_points_to_its_counts(tmp_path):
    h5ad(path := tmp_path / "n.h5ad", np.eye(2, 3), scaled=np.eye(2, 3) - 0.5)
    with pytest.raises(ValueError, match="negative values") as caught:
        coblock.read(path)
    assert edge_set(coblock.read(path, **offered(caught.value)[0])) == {
        ("n", "obs0", "var0"): 1,
        ("n", "obs1", "var1"): 1,
    }
    with h5py.File(path, "a") as root:
        root["layers/other"] = h5py.ExternalLink(tmp_path / "other.h5ad", "X")
    h5ad(tmp_path / "other.h5ad", np.eye(2, 3))
    with pytest.raises(ValueError, match="cannot be read as"):
        coblock.read(path, variable="layers/other")


@pytest.mark.parametrize(
    ("module", "name", "content"),
    [("h5py", "t.h5ad", b"\x89HDF\r\n"), ("rdata", "t.csv", b"RDX3\nX\n")],
)
def test_a_missing_library_is_named(read, monkeypatch, module, name, content):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=f"run: pip install {module}$"):
        read(content, name)


@pytest.mark.parametrize(("n_ids", "is_advised"), [(3, True), (3000, False)])
def test_convert_is_advised_only_where_it_needs_less(read, monkeypatch, n_ids, is_advised):
    def fail(*_):
        raise MemoryError

    monkeypatch.setattr("coblock._read.files.decoding.BLOCK_BYTES", 1000)
    monkeypatch.setattr("coblock._read.assembly.SPILLED_EDGES", 100)
    monkeypatch.setattr("coblock._read.assembly.from_groups", fail)
    with pytest.raises(MemoryError, match="Memory ran out") as caught:
        read("from,to\n" + "".join(f"a{i % n_ids},b\n" for i in range(3000)))
    assert ("coblock convert" in str(caught.value)) == is_advised


def test_more_layers_than_one_key_tells_apart(read, monkeypatch):
    lines = [(f"l{i % 5}", f"a{i % 7}", f"b{i % 11}", 1 + i % 3) for i in range(500)]
    text = "layer,source,target,weight\n" + "".join("{},{},{},{}\n".format(*x) for x in lines)
    expected = dense(read(text))
    monkeypatch.setattr("coblock._backends.keys.KeyCoding.n_layers", 2)
    assert_array_equal(dense(read(text)), expected)
    assert expected.sum() == sum(line[3] for line in lines)


class Trap:
    def __reduce__(self):
        return pytest.fail, ("a file was unpickled",)


def test_nothing_is_unpickled(tmp_path):
    np.save(tmp_path / "a.npy", np.array([[Trap()]]))
    np.savez(tmp_path / "b.npz", format=np.array([Trap()]), shape=1, data=1)
    (tmp_path / "c.npy").write_bytes(pickle.dumps(Trap()))
    for path in tmp_path.iterdir():
        with pytest.raises(ValueError, match=r"Python objects|a pickle|cannot be read as"):
            coblock.read(path)
