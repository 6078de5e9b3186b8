"""The numba back end. Importing its modules loads numba."""
