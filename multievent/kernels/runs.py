"""Finds the entries of one row among entries that are sorted by row."""

import numpy as np

from multievent.kernels.jit import kernel


@kernel
def entries_of(starts: np.ndarray, rows: np.ndarray, block: int, row: int) -> tuple[int, int]:
    """The range of `rows`, within the block's part of it, that equals `row`."""
    low, end = np.int64(starts[block]), np.int64(starts[block + 1])
    high = end
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if rows[middle] < row else (low, middle)
    while high < end and rows[high] == row:
        high += 1
    return int(low), int(high)
