"""The cores and the memory that this process may use, within `ulimit` and a container's limits."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

_MEMBERSHIPS, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def usable_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(1, math.ceil(min(cores or 1, _cpu_quota())))


def usable_bytes() -> int:
    """The memory that this process can still get."""
    import psutil

    used = (process := psutil.Process()).memory_info()
    bounds = [psutil.virtual_memory().available, _memory_limit() - used.rss]
    if hasattr(process, "rlimit"):
        for kind, taken in ((psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data)):
            if (limit := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY:
                bounds.append(limit - taken)
    return max(0, int(min(bounds)))


@cache
def _cpu_quota() -> float:
    """The least number of cores that any control group around this process allows."""
    quotas = [math.inf]
    for group in _groups("cpu"):
        found = _numbers(group, "cpu.max")
        found = found or _numbers(group, "cpu.cfs_quota_us", "cpu.cfs_period_us")
        quotas += [found[0] / found[1]] if len(found) == 2 and min(found) > 0 else []
    return min(quotas)


@cache
def _memory_limit() -> float:
    names = "memory.max", "memory.limit_in_bytes"
    limits = (n for group in _groups("memory") for name in names for n in _numbers(group, name))
    return min(limits, default=math.inf)


def _groups(controller: str) -> Iterator[Path]:
    """The folders of this process's control groups and of all above them, in version 1 or 2."""
    with suppress(OSError):
        for line in _MEMBERSHIPS.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                own = Path(path.lstrip("/"))
                yield from (_GROUPS / controllers / part for part in (own, *own.parents))


def _numbers(group: Path, *names: str) -> list[int]:
    """The numbers in some files; none if one is missing, or says "max"."""
    with suppress(OSError, ValueError):
        return [int(word) for name in names for word in (group / name).read_text().split()]
    return []
