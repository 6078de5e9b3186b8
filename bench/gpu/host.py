"""The host's work on arrays, counted as the bytes that each line of coblock allocates."""

import sys
import tracemalloc
from contextlib import contextmanager
from pathlib import Path

import coblock
from tests.backends import cuda

_PACKAGE = str(Path(coblock.__file__).parent)
_SIMULATOR = str(Path(cuda.__file__).parent)


@contextmanager
def allocations(report):
    """Call `report(n_bytes, code)` after each line. What the simulator allocates is left out."""
    line_of, before = None, 0

    def settle(code):
        nonlocal line_of, before
        if line_of is not None:
            report(tracemalloc.get_traced_memory()[1] - before, line_of)
        line_of, before = code, tracemalloc.get_traced_memory()[0]
        tracemalloc.reset_peak()

    def in_package(frame, event, _):
        settle(frame.f_code)
        return in_package

    def on_call(frame, event, _):
        if frame.f_code.co_filename.startswith(_PACKAGE):
            return in_package
        if line_of is None or not frame.f_code.co_filename.startswith(_SIMULATOR):
            return None
        caller = line_of
        settle(None)
        frame.f_trace_lines = False
        return lambda frame, event, _: settle(caller) if event == "return" else frame.f_trace

    tracemalloc.start()
    previous = sys.gettrace()
    sys.settrace(on_call)
    try:
        yield
    finally:
        sys.settrace(previous)
        tracemalloc.stop()
