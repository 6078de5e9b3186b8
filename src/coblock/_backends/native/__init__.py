"""The native back end: C++ kernels, compiled when coblock is installed, on NumPy's arrays."""
