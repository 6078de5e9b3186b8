"""The check of a fit: refits without some pairs of nodes, and a test against the degree null."""
