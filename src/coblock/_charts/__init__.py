"""Pictures as plain data. `plot` draws it with matplotlib, and the report as SVG."""
