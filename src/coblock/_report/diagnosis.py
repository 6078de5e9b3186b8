"""The output of `coblock doctor`: versions, memory, and a trial of each back end."""

import platform
import warnings
from collections.abc import Iterator

import numpy as np
import psutil

from coblock._backends import get_backend
from coblock._backends.choice import switch_points
from coblock._backends.registry import OPENERS
from coblock._base.messages import in_bytes
from coblock._base.resources import usable_bytes
from coblock._base.threads import thread_count
from coblock._report.record import versions
from coblock._stages.gram import gram_operator


def diagnosis() -> Iterator[str]:
    memory = psutil.virtual_memory()
    yield ", ".join(f"{name} {version}" for name, version in versions().items())
    yield f"{platform.platform()}; {thread_count()} threads"
    yield f"{in_bytes(usable_bytes())} of {in_bytes(memory.total)} memory free"
    for name in sorted(OPENERS, key=lambda name: OPENERS[name].has_devices):
        yield f"{name}: {_trial(name)}"
    with warnings.catch_warnings(action="ignore"):  # the reason has just been shown
        small, large = (get_backend("auto", size).name for size in (0, np.inf))
    warm, cold = (f"{n_edges / 1e6:,.0f} million" for n_edges in switch_points())
    switch = (
        f", and {large} from {warm} edges on. A new process needs {cold} while CuPy's cache lacks "
        "the kernels, which this command has just put there. Reading a file counts toward that."
    )
    yield f"auto: {small}{switch * (large != small)}"


def _trial(name: str) -> str:
    layers = np.random.default_rng(0).random((3, 20, 30)) < 0.3
    expected = np.einsum("lij,lkj->ik", layers, layers, dtype=float) * (1 - np.eye(20))
    try:
        details = get_backend(name).diagnose()
        found = gram_operator(layers, backend=name).matvec(np.arange(20.0))
    except Exception as error:  # whatever went wrong is what the user came to learn
        return f"not available. {error}"
    outcome = "works" if np.allclose(found, expected @ np.arange(20.0)) else "GIVES WRONG RESULTS"
    return "; ".join([outcome, *details])
