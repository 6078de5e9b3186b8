"""From a file to a Network: CSV with text ids beside pandas, and the other formats."""

import subprocess
import sys
from functools import partial

import networkx as nx
import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.csv
import pytest

import coblock

# In a process of its own, since Arrow keeps memory that it has freed.
PEAK = """
import sys, psutil, coblock
from bench.measure import resident
import pandas  # which Arrow would import on the way
read, found, before = coblock.read, {}, psutil.Process().memory_info()
with resident(found, "peak"):
    read(sys.argv[1])
print(found["peak"] - before.rss + getattr(before, "shared", 0))
"""


def write_edges(path, n_edges):
    rng = np.random.default_rng(0)
    spaces = {
        "layer": ("action", 20),
        "source": ("user", n_edges // 50),
        "target": ("item", n_edges // 33),
    }
    columns = {
        name: pa.array([f"{prefix}_{i}" for i in range(count)]).take(
            rng.integers(count, size=n_edges)
        )
        for name, (prefix, count) in spaces.items()
    }
    pyarrow.csv.write_csv(pa.table(columns), path, pyarrow.csv.WriteOptions(quoting_style="none"))


def with_pandas(path, engine):
    return [pd.factorize(column) for _, column in pd.read_csv(path, engine=engine).items()]


@pytest.mark.parametrize("n_edges", [10**6, pytest.param(10**7, marks=pytest.mark.full)])
def test_read(bench, tmp_path, n_edges):
    write_edges(path := tmp_path / "edges.csv", n_edges)
    peers = {f"pandas, {engine}": partial(with_pandas, path, engine) for engine in ("c", "pyarrow")}
    bench(lambda: coblock.read(path), peers=peers, edges=n_edges, rounds=5)
    bench.info["peak_bytes"] = int(subprocess.check_output([sys.executable, "-c", PEAK, path]))
    path.unlink()


def write_graph(path, n_edges):
    """Weighted arcs among numbered nodes, in the format of its suffix."""
    rng, n = np.random.default_rng(0), n_edges // 20
    edges = rng.integers(1, [n + 1, n + 1, 10], (n_edges, 3)).tolist()
    if path.suffix == ".xlsx":
        return pd.DataFrame(edges, columns=["source", "target", "weight"]).to_excel(
            path, index=False
        )
    head, node, between, edge, tail = GRAPH_FILES[path.suffix]
    nodes = map(node.format, range(1, n + 1))
    lines = [head.format(n), *nodes, between, *(edge.format(*own) for own in edges), tail]
    return path.write_text("".join(lines), "utf-8")


# What stands at the top, for each node, after the nodes, for each edge, and at the end.
GRAPH_FILES = {
    ".csv": ("source,target,weight\n", "", "", "{},{},{}\n", ""),
    ".net": ("*Vertices {}\n", '{0} "n{0}"\n', "*Arcs\n", "{} {} {}\n", ""),
    ".dl": ("dl n={} format=edgelist1\ndata:\n", "", "", "{} {} {}\n", ""),
    ".graphml": (
        '<graphml xmlns="http://graphml.graphdrawing.org/xmlns">\n'
        '<key id="w" for="edge" attr.name="weight" attr.type="double"/>\n'
        '<graph edgedefault="directed">\n',
        '<node id="{}"/>\n',
        "",
        '<edge source="{}" target="{}"><data key="w">{}</data></edge>\n',
        "</graph></graphml>\n",
    ),
    ".gexf": (
        '<gexf xmlns="http://www.gexf.net/1.2draft"><graph defaultedgetype="directed"><nodes>\n',
        '<node id="{0}" label="n{0}"/>\n',
        "</nodes><edges>\n",
        '<edge source="{}" target="{}" weight="{}"/>\n',
        "</edges></graph></gexf>\n",
    ),
    ".gml": (
        "graph [\ndirected 1\nmultigraph 1\n",
        "node [ id {0} label {0} ]\n",
        "",
        "edge [ source {} target {} weight {} ]\n",
        "]\n",
    ),
}
READERS = {
    ".graphml": nx.read_graphml,
    ".gexf": nx.read_gexf,
    ".gml": nx.read_gml,
    ".xlsx": lambda path: list(openpyxl.load_workbook(path, read_only=True).active.values),
}


@pytest.mark.parametrize("suffix", [".net", ".dl", *READERS])
def test_other_formats(bench, tmp_path, suffix):
    """Beside NetworkX or openpyxl, or else beside the same edges as CSV."""
    n_edges = 10**5 if suffix in READERS else 10**6
    write_graph(path := tmp_path / f"edges{suffix}", n_edges)
    write_graph(table := tmp_path / "edges.csv", n_edges)
    peers = {"its usual reader": partial(READERS[suffix], path)} if suffix in READERS else {}
    peers["CSV"] = partial(coblock.read, table, directed=True)
    bench(lambda: coblock.read(path), peers=peers, edges=n_edges, rounds=5)
