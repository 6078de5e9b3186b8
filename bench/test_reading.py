"""From a CSV file with text ids to a Network, beside pandas."""

import subprocess
import sys
from functools import partial

import numpy as np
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
