"""Whole processes, from the shell's prompt to the next."""

import functools
import io
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
import pytest

from bench.script import READERS
from bench.workloads import MAIN, drawn
from tests.reference import worse_error

WORKLOAD = MAIN["mid"]._replace(n_edges=6e6)
full = functools.partial(pytest.param, marks=pytest.mark.full)
COBLOCK = "-m", "coblock"


@pytest.fixture(scope="module")
def python(tmp_path_factory):
    """Makes a function that runs Python. Bytecode is kept, as it is in a user's installation."""
    environment = {**os.environ, "PYTHONPYCACHEPREFIX": str(tmp_path_factory.mktemp("bytecode"))}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)

    def process(*arguments, **variables):
        def run():
            command = [sys.executable, *map(str, arguments)]
            return subprocess.run(
                command, env=environment | variables, capture_output=True, check=True
            ).stdout

        run()
        return run

    return process


def write_edges(path, layers, ids):
    """Lines in a random order, with ids such as 17 or user_17."""
    edges = np.hstack([[np.full(a.nnz, i), *a.tocoo().coords] for i, a in enumerate(layers)])
    columns = list(np.random.default_rng(0).permutation(edges, axis=1))
    if ids == "text":
        columns = [
            pa.array([f"{prefix}_{i}" for i in range(column.max() + 1)]).take(column)
            for prefix, column in zip(("action", "user", "item"), columns, strict=True)
        ]
    table = pa.table(columns, names=["layer", "source", "target"])
    pyarrow.csv.write_csv(table, path, pyarrow.csv.WriteOptions(quoting_style="none"))


def error_of(output, true):
    table = pd.read_csv(io.BytesIO(output), dtype={"node": str})
    table["node"] = table["node"].str.extract(r"(\d+)").astype(int)
    sides = [table[table["side"] == side] for side in ("row", "column")]
    named = [labels[side["node"]] for labels, side in zip(true, sides, strict=True)]
    return worse_error(named, [side["community"].to_numpy() for side in sides])


def scripts(python, path):
    return {name: python("-m", "bench.script", name, path, *WORKLOAD.k) for name in READERS}


@pytest.mark.parametrize(
    ("method", "ids"), [("NcDSoS", "text"), full("NcDSoS", "numbers"), ("CoBlock", "text")]
)
def test_file_to_labels(bench, python, tmp_path, method, ids):
    layers, true = drawn(WORKLOAD)
    write_edges(path := tmp_path / "edges.csv", layers, ids)
    counts = ["-k", "{},{}".format(*WORKLOAD.k)] if method == "NcDSoS" else []
    bench(
        python(*COBLOCK, "fit", path, "--method", method, *counts),
        peers=scripts(python, path),
        score=lambda output: error_of(output, true),
        edges=sum(layer.nnz for layer in layers),
        warm_up=False,
    )
    path.unlink()


def test_file_to_a_folder(bench, python, tmp_path):
    write_edges(path := tmp_path / "edges.csv", drawn(WORKLOAD)[0], "text")
    bench(
        python(*COBLOCK, "fit", path, "-o", tmp_path / "out", "--overwrite"),
        peers={"without -o": python(*COBLOCK, "fit", path)},
        rounds=5,
        warm_up=False,
    )
    path.unlink()


@pytest.mark.parametrize("job", ["csv", "csv to a folder", "parquet"])
def test_the_command_against_the_release(bench, python, release, tmp_path, job):
    write_edges(path := tmp_path / "edges.csv", drawn(WORKLOAD)[0], "text")
    if job == "parquet":
        pyarrow.parquet.write_table(
            pyarrow.csv.read_csv(path), path := path.with_suffix(".parquet")
        )
    words = *COBLOCK, "fit", path, *["-o", tmp_path / "out", "--overwrite"] * ("folder" in job)
    peers = {release.name: python(*words, PYTHONPATH=str(release.source))}
    bench(python(*words), peers=peers, rounds=5, warm_up=False)
    path.unlink()


def test_first_run(bench, python, tmp_path):
    """Nothing is compiled or cached by a run, so one with an empty home is like any other."""
    layers, _ = drawn(WORKLOAD)
    write_edges(path := tmp_path / "edges.csv", layers, "text")
    homeless = "import os, tempfile; from coblock.__main__ import start\n"
    homeless += "with tempfile.TemporaryDirectory() as home:\n"
    homeless += "    os.environ.update(HOME=home, XDG_CACHE_HOME=home); start()"
    bench(
        python("-c", homeless, "fit", path, "--method", "NcDSoS", "-k", "4,6"),
        peers=scripts(python, path),
        warm_up=False,
    )
    path.unlink()


def test_help(bench, python):
    peers = {"import numpy, scipy.sparse": python("-c", "import numpy, scipy.sparse")}
    bench(python(*COBLOCK, "--help"), peers=peers, rounds=9, warm_up=False)


@pytest.mark.skipif("COBLOCK_DATA" not in os.environ, reason="COBLOCK_DATA names no folder")
def test_vickers_to_a_report(bench, python, tmp_path):
    edges = Path(os.environ["COBLOCK_DATA"], "vickers", "edges.csv")
    fit = python(*COBLOCK, "fit", edges, "--directed", "-o", tmp_path, "--overwrite")
    peers = {"import numpy, scipy.sparse": python("-c", "import numpy, scipy.sparse")}
    bench(fit, peers=peers, rounds=5, warm_up=False)
