"""Graphs of nodes and edges with attributes, from a file or from another library."""
