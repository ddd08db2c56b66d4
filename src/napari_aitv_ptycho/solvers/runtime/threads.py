"""Threads that each take a fixed share of the work, so that sums always add up in one order."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait

import numpy as np

from ..kernels.fields import fold_copies

# Under this many pixels, waking the threads takes longer than the work.
_LEAST_SHARED_PIXELS = 2**16

RowJob = Callable[[int, int], object]


class ThreadPool:
    def __init__(self, count: int) -> None:
        self.count = count
        self._executor = ThreadPoolExecutor(max(count - 1, 1), "ptycho-solver")

    def each(self, job: Callable[[int], object]) -> None:
        """Run `job(thread)` on every thread; the caller's is number 0."""
        others = [self._executor.submit(job, thread) for thread in range(1, self.count)]
        try:
            job(0)
        finally:
            wait(others)
        for other in others:
            other.result()

    def rows(self, thread: int, height: int) -> tuple[int, int]:
        return height * thread // self.count, height * (thread + 1) // self.count

    def by_rows(self, shape: tuple[int, ...], job: RowJob) -> None:
        """Run `job(first, last)` over all rows of an array of `shape`."""
        if shape[-2] * shape[-1] < _LEAST_SHARED_PIXELS:
            job(0, shape[-2])
        else:
            self.each(lambda thread: job(*self.rows(thread, shape[-2])))

    def close(self) -> None:
        self._executor.shutdown()


class ThreadSum:
    """An array to which all threads add at once, each in a copy of its own.

    A thread's patterns lie in one band of the object, and the system lends no memory to the rows
    of its copy that it never touches.
    """

    def __init__(self, pool: ThreadPool, shape: tuple[int, ...], dtype: type) -> None:
        self._copies: np.ndarray = np.zeros((pool.count, *shape), dtype)
        floats = self._copies.view(np.float32)
        self._floats = floats.reshape(pool.count, -1, floats.shape[-1])
        self._everywhere = np.tile([0, self._floats.shape[1]], (pool.count, 1))
        self.total = self._copies[0]

    def __getitem__(self, thread: int) -> np.ndarray:
        return self._copies[thread]

    def fold(self, bands: np.ndarray | None = None) -> None:
        """Move all copies into `total`, given the `bands` of rows that the threads wrote to."""
        fold_copies(self._floats, self._everywhere if bands is None else bands)

    def take(self) -> np.ndarray:
        """The sum, after which all copies start again from zero."""
        self.fold()
        total = self.total.copy()
        self.total.fill(0)
        return total
