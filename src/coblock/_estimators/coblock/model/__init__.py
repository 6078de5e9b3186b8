"""The likelihood: its tables, its evidence, and the sweeps that raise it."""
