"""The cores and the memory that this process may really use."""

from __future__ import annotations

import math
from pathlib import Path

import psutil
from dask.system import cpu_count

# A thread reserves a stack and a heap of its own. Besides the solver's, some read and some write.
_THREAD_BYTES, _HELPER_THREADS = 72 * 2**20, 2
# For each version of Linux control groups: its folder, limit, use, and reclaimable cache.
_CGROUPS = (
    ("", "memory.max", "memory.current", ("inactive_file", "active_file")),
    (
        "memory",
        "memory.limit_in_bytes",
        "memory.usage_in_bytes",
        ("total_inactive_file", "total_active_file"),
    ),
)


def usable_cores() -> int:
    """Physical cores, within the process's affinity and its container's quota."""
    return max(1, min(cpu_count(), psutil.cpu_count(logical=False) or cpu_count()))


def address_space_left(threads: int) -> float:
    """The bytes that `ulimit -v` and `ulimit -d` still allow a run with so many threads."""
    if not hasattr(psutil, "RLIMIT_AS"):
        return math.inf
    process, left = psutil.Process(), math.inf
    used = process.memory_info()
    for kind, size in (
        (psutil.RLIMIT_AS, used.vms),
        (psutil.RLIMIT_DATA, getattr(used, "data", 0)),
    ):
        if (limit := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY:
            left = min(left, max(0, limit - size - _THREAD_BYTES * (threads + _HELPER_THREADS)))
    return left


def available_memory(root: Path = Path("/")) -> int:
    """Free bytes, within the limits of any container or batch job that holds the process."""
    free = psutil.virtual_memory().available
    try:
        lines = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return free
    groups = {line.split(":")[1]: line.split(":", 2)[2].strip("/") for line in lines}
    for controller, limit, used, cached in _CGROUPS:
        own = Path(groups.get(controller, ""))
        for group in (own, *own.parents):
            folder = root / "sys/fs/cgroup" / controller / group
            try:
                words = (folder / "memory.stat").read_text().split()
                stat = dict(zip(words[::2], words[1::2], strict=True))
                held = int((folder / used).read_text()) - sum(int(stat[key]) for key in cached)
                free = min(free, int((folder / limit).read_text()) - held)
            except (OSError, ValueError, KeyError):
                continue  # No such group, or no limit on it.
    return max(free, 0)
