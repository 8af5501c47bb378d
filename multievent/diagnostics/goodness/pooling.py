"""U-CARE's rules for merging the rows and columns of a sparse table."""

from collections import deque

import numpy as np

LOW = 2  # an expected count below this is too small for the chi-square approximation


def is_low(row_total: float, column_total: float, total: float) -> bool:
    """Whether a cell's expected count is low. Multiplying out keeps a count of exactly 2 exact."""
    return total == 0 or row_total * column_total < LOW * total


def pool_ends(table: np.ndarray) -> np.ndarray:
    """Merge the columns of a two-row table from its ends: the late one first, then the thinner one."""
    total, smaller_row = float(table.sum()), float(table.sum(axis=1).min())
    columns = deque(table.T.tolist())

    def low(column: list[float]) -> bool:
        return is_low(smaller_row, sum(column), total)

    n_low = sum(map(low, columns))
    while n_low and len(columns) > 2:
        end, neighbour = columns.pop(), columns.pop()
        merged = [end[0] + neighbour[0], end[1] + neighbour[1]]
        columns.append(merged)
        n_low += low(merged) - low(end) - low(neighbour)
        if sum(columns[0]) < sum(merged):
            columns.reverse()
    return np.array(columns).T


def pool_smallest(table: np.ndarray) -> np.ndarray:
    """Merge the row or column of the smallest expected count, until none is low or the table is 2 x 2."""
    while (cell := _lowest_cell(table, len(table))) and max(table.shape) > 2:
        row, column = cell
        if len(table) <= 2 or (table.shape[1] > 2 and _column_is_thinner(table, row, column)):
            table = _merge_column(table, column)
        else:
            table = _merge_row(table, row, len(table))
    return table


def pool_mixtures(table: np.ndarray, n_bases: int) -> np.ndarray:
    """As `pool_smallest`, but the last `n_bases` rows stay apart, and one degree of freedom is kept."""
    while True:
        n_mixtures = len(table) - n_bases
        spare_rows, spare_columns = n_mixtures > 1, table.shape[1] > n_bases + 1
        cell = _lowest_cell(table, len(table) if spare_columns else n_mixtures)
        if cell is None or not (spare_rows or spare_columns):
            return table
        row, column = cell
        if spare_columns and (row >= n_mixtures or not spare_rows or _column_is_thinner(table, row, column)):
            table = _merge_column(table, column)
        else:
            table = _merge_row(table, row, n_mixtures)


def _lowest_cell(table: np.ndarray, n_rows: int) -> tuple[int, int] | None:
    """The smallest expected count in the first rows, if it is low. Ties go left, then up."""
    rows, columns = table.sum(axis=1), table.sum(axis=0)
    column, row = divmod(int(np.outer(columns, rows[:n_rows]).argmin()), n_rows)
    return (row, column) if is_low(rows[row], columns[column], rows.sum()) else None


def _column_is_thinner(table: np.ndarray, row: int, column: int) -> bool:
    return bool(table[row].mean() > table[:, column].mean())


def _merge_row(table: np.ndarray, row: int, n_rows: int) -> np.ndarray:
    """Add to a row the smallest other one among the first `n_rows`."""
    totals = table[:n_rows].sum(axis=1, dtype=float)
    totals[row] = np.inf
    partner = int(totals.argmin())
    merged = table.copy()
    merged[row] += table[partner]
    return np.delete(merged, partner, axis=0)


def _merge_column(table: np.ndarray, column: int) -> np.ndarray:
    return _merge_row(table.T, column, table.shape[1]).T
