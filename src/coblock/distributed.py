"""Networks spread over the workers of a Dask cluster. Needs the extra `dask`."""

from coblock._cluster import scatter

__all__ = ["scatter"]
