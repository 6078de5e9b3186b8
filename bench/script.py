"""What a user would write for `coblock fit`: `python -m bench.script READER EDGES.csv KR KC`."""

import sys

import numpy as np
import scipy.sparse as sp

from bench.peers import tuned_scipy


def with_pandas(path):
    import pandas as pd

    edges = pd.read_csv(path, engine="pyarrow")
    return [pd.factorize(edges[name]) for name in edges]


def with_polars(path):
    import polars as pl

    titles = pl.read_csv(path, n_rows=0).columns
    edges = pl.read_csv(path, schema={t: pl.Categorical(pl.Categories.random()) for t in titles})
    return [(own.to_physical().to_numpy(), own.dtype.categories.to_series()) for own in edges]


READERS = {"polars": with_polars, "pandas": with_pandas}


def main(reader, path, *counts):
    (layer, titles), (row, rows), (column, columns) = READERS[reader](path)
    ends = np.array([row, column], np.int32)
    shape = len(rows), len(columns)
    layers = [
        sp.csr_array((np.ones(own.sum(), np.float32), tuple(ends[:, own])), shape)
        for own in (layer == index for index in range(len(titles)))
    ]
    labels = tuned_scipy(layers, list(map(int, counts)))
    print("side,node,community")
    for side, names, own in zip(("row", "column"), (rows, columns), labels, strict=True):
        print("\n".join(f"{side},{name},{label}" for name, label in zip(names, own, strict=True)))


if __name__ == "__main__":
    main(*sys.argv[1:])
