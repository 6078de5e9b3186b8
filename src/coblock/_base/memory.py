"""How much memory this process can still get."""

from contextlib import suppress
from pathlib import Path

import psutil

_GROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def usable_bytes() -> int:
    """What the machine has free, within the limits of `ulimit` and of a container."""
    process = psutil.Process()
    used = process.memory_info()
    bounds = [psutil.virtual_memory().available]
    if hasattr(process, "rlimit"):
        for kind, taken in ((psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data)):
            if (limit := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY:
                bounds.append(limit - taken)
    for path in _GROUP_LIMITS:
        with suppress(OSError, ValueError):
            bounds.append(int(Path(path).read_text()) - used.rss)
    return max(0, min(bounds))
