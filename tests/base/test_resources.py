"""Threads and memory follow the least limit of the control groups around the process."""

import pytest

from coblock._base import resources
from coblock._base.threads import thread_count

GB = 10**9
VERSION_2 = {
    "pod/cpu.max": "250000 100000",
    "pod/memory.max": GB,
    "pod/job/cpu.max": "max 100000",
    "pod/job/memory.max": "max",
}
VERSION_1 = {
    "cpu,cpuacct/pod/cpu.cfs_quota_us": -1,
    "cpu,cpuacct/pod/cpu.cfs_period_us": 100000,
    "cpu,cpuacct/pod/job/cpu.cfs_quota_us": 50000,
    "cpu,cpuacct/pod/job/cpu.cfs_period_us": 100000,
    "memory/pod/memory.limit_in_bytes": 4 * GB,
    "memory/pod/job/memory.limit_in_bytes": GB,
}


@pytest.fixture
def groups(tmp_path, monkeypatch):
    monkeypatch.setattr(resources, "_MEMBERSHIPS", tmp_path / "cgroup")
    monkeypatch.setattr(resources, "_GROUPS", tmp_path)
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(64), raising=False)
    for name in ("_cpu_quota", "_memory_limit"):
        monkeypatch.setattr(resources, name, getattr(resources, name).__wrapped__)
    for name in ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS"):
        monkeypatch.delenv(name, raising=False)
    return tmp_path


@pytest.mark.parametrize(
    ("memberships", "files", "n_threads"),
    [("0::/pod/job", VERSION_2, 3), ("4:memory:/pod/job\n3:cpu,cpuacct:/pod/job", VERSION_1, 1)],
    ids=["version 2", "version 1"],
)
def test_nested_limits(groups, memberships, files, n_threads):
    for name, value in (files | {"cgroup": memberships}).items():
        (groups / name).parent.mkdir(parents=True, exist_ok=True)
        (groups / name).write_text(f"{value}\n")
    assert thread_count() == n_threads
    assert resources.usable_bytes() < GB


def test_without_control_groups_every_core_is_used(groups):
    assert thread_count() == 64
