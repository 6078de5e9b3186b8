"""From lines to cells, and from a table's columns to their roles."""
