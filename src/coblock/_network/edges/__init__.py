"""One protocol for a network's edges, in memory, in a store or on Dask."""
