"""Small files that declare much are refused before they are filled in."""

import gzip
import io
import json
import struct
import tarfile

import numpy as np
import pandas as pd
import pytest

import coblock
from coblock._read.graphs.builder import GraphBuilder


def r_numbers(*numbers):
    return struct.pack(f">{len(numbers)}i", *numbers)


R_HEADER = b"X\n" + r_numbers(2, 0x40000, 0x20300)


def r_array(cells, shape):
    dim = r_numbers(0x402, 1, 0x40009, 3) + b"dim" + r_numbers(13, len(shape), *shape, 254)
    return R_HEADER + r_numbers(0x20D, len(cells)) + np.asarray(cells, ">i4").tobytes() + dim


def test_an_empty_array_of_many_layers(read):
    with pytest.raises(ValueError, match="--max-nodes"):
        read(r_array([], (0, 0, 2**30)), "t.rds")
    np.savez(stream := io.BytesIO(), a=np.zeros((10**5, 0, 0)))
    with pytest.raises(ValueError, match="holds no edges"):
        read(stream.getvalue(), "t.npz")


@pytest.mark.parametrize("kind", [10, 13, 14, 16, 19, 24], ids="type {}".format)
def test_a_vector_of_r_that_is_cut_short(read, kind):
    with pytest.raises(ValueError, match=r"cut short|holds no matrix"):
        read(R_HEADER + r_numbers(kind, 2**31 - 1), "t.rds")


@pytest.mark.parametrize("n_times", [1, 2])
def test_max_bytes_reaches_into_rs_files(read, n_times):
    content = r_array(np.eye(100).ravel(), (100, 100))
    for _ in range(n_times):
        content = gzip.compress(content)
    assert read(content, "t.rds").n_edges == 100
    with pytest.raises(ValueError, match="--max-bytes"):
        read(content, "t.rds", max_bytes=10_000)


@pytest.mark.parametrize("writer", ["to_parquet", "to_feather"])
def test_max_bytes_reaches_into_columnar_files(tmp_path, writer):
    getattr(pd.DataFrame({"from": range(5000), "to": 0}), writer)(tmp_path / "t")
    with pytest.raises(ValueError, match="--max-bytes"):
        coblock.read(tmp_path / "t", max_bytes=10_000)


def test_names_that_anndata_declares_but_does_not_store(tmp_path):
    h5py = pytest.importorskip("h5py")
    with h5py.File(tmp_path / "t.h5ad", "w") as root:
        root["X"] = np.ones((2, 2))
        root.create_group("obs").attrs["_index"] = "_index"
        root["obs"].create_dataset("_index", (10**8,), "S4", chunks=(10**6,))
    with pytest.raises(ValueError, match="spans 100,000,000 cells"):
        coblock.read(tmp_path / "t.h5ad")


def test_a_stray_cell_far_from_the_table(read):
    import openpyxl

    (book := openpyxl.Workbook()).active.append(["source", "target"])
    book.active["CA1048576"] = 1
    book.save(stream := io.BytesIO())
    with pytest.raises(ValueError, match="far from its table"):
        read(stream.getvalue(), "t.xlsx")


def test_rare_keys_of_json_get_no_column(read, monkeypatch):
    graphs, graph = [], GraphBuilder.graph
    monkeypatch.setattr(GraphBuilder, "graph", lambda *x: graphs.append(graph(*x)) or graphs[-1])
    links = [{"source": f"a{i}", "target": "b", f"k{i}": 1} for i in range(50)]
    links[0]["weight"] = 3
    net = read(json.dumps({"nodes": [], "links": links}), "t.json")
    assert (net.layer(0).sum(), list(graphs[0].attributes)) == (52, ["weight"])


def test_tar_archives_need_no_extraction_filter(read, monkeypatch):
    """Python 3.11.2 has none."""
    with tarfile.open(fileobj=(stream := io.BytesIO()), mode="w:gz") as archive:
        (member := tarfile.TarInfo("d/e.csv")).size = len(table := b"from,to\na,b\n")
        archive.addfile(member, io.BytesIO(table))
    monkeypatch.delattr(tarfile.TarFile, "extract")
    assert read(stream.getvalue(), "t.tar.gz").n_edges == 1
