"""Edges on the workers of a Dask cluster. Only `coblock.distributed.scatter` imports this."""
