"""Defaults and choices of reading. The command's help shows them, so this imports nothing."""

MAX_BYTES = 32 * 10**9
MAX_NODES = 50 * 10**6
FORMATS = ("edges", "matrix", "adjacency")
PERIODS = ("hour", "day", "week", "month", "year")
