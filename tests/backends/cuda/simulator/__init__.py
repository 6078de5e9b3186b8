"""Two simulated GPUs behind the unchanged wheel of CuPy, for x86-64 Linux.

CuPy's Python and Cython layers, its memory pools, cupyx and NVRTC are real. The PTX that NVRTC
makes is translated to C. The runtime, the driver, Thrust, CUB's device-wide steps, cuBLAS and
cuSPARSE are plain loops. Work runs only when the host waits for it, so a missing wait gives wrong
results. The simulator shows nothing of a device's speed, of races, or of faults in ptxas.
"""

from tests.backends.cuda.simulator.library import (
    compilations,
    counts,
    host_seconds,
    listening,
    paused,
    reset,
    settings,
)
from tests.backends.cuda.simulator.wheel import install, is_possible

__all__ = [
    "compilations",
    "counts",
    "host_seconds",
    "install",
    "is_possible",
    "listening",
    "paused",
    "reset",
    "settings",
]
