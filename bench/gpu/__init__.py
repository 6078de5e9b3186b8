"""The CUDA back end: estimates and counts without a GPU, and the report from a real one."""
