"""What a user would write in place of `coblock fit`: `python -m bench.script EDGES.csv KR KC`."""

import sys

import numpy as np
import pandas as pd
import scipy.sparse as sp

from bench.peers import tuned_scipy


def main(path, *counts):
    edges = pd.read_csv(path, engine="pyarrow")
    (layer, titles), (row, rows), (column, columns) = (pd.factorize(edges[name]) for name in edges)
    ends = np.array([row, column], np.int32)
    shape = len(rows), len(columns)
    layers = [
        sp.csr_array((np.ones(own.sum(), np.float32), tuple(ends[:, own])), shape)
        for own in (layer == index for index in range(len(titles)))
    ]
    labels = np.concatenate(tuned_scipy(layers, list(map(int, counts))))
    sides = np.repeat(["row", "column"], shape)
    table = pd.DataFrame({"side": sides, "node": [*rows, *columns], "community": labels})
    table.to_csv(sys.stdout)


if __name__ == "__main__":
    main(*sys.argv[1:])
