"""The block model: its tables, its ELBO, and the sweeps that raise it."""
