"""The CUDA back end. CuPy is imported by `probe`, on first use."""
