"""A mixed-integer linear program as arrays. One formulation feeds every solver."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import coo_array, csr_array

from metrompc.models.arrays import NONE, Bools, Floats, Ints

Term = tuple[ArrayLike, ArrayLike]
"""Columns and their coefficients, one of each for every row. The column NONE adds nothing."""
_ALIKE = 1e-6


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise `cost @ x + constant` with `row_lower <= matrix @ x <= row_upper`."""

    cost: Floats
    constant: float
    lower: Floats
    upper: Floats
    integer: Bools
    matrix: csr_array
    row_lower: Floats
    row_upper: Floats

    def without_binaries(self) -> "Program":
        """The LP in which every integer column is zero."""
        upper = np.where(self.integer, 0, self.upper)
        return replace(self, upper=upper, integer=np.zeros_like(self.integer))

    def worst_breach(self, values: Floats) -> float:
        """How far a point is from feasible, with each row scaled by the size of its terms."""
        rows = self.matrix @ values
        scale = 1 + 1e-3 * (abs(self.matrix) @ (1 + np.abs(values)))
        breaches = (
            self.lower - values,
            values - self.upper,
            (self.row_lower - rows) / scale,
            (rows - self.row_upper) / scale,
            np.abs(values - np.round(values))[self.integer],
        )
        return float(np.concatenate(breaches).max(initial=0))


class Builder:
    """Adds whole families of columns and rows at once. Arguments broadcast."""

    def __init__(self) -> None:
        self.constant = 0.0
        self._columns: list[list[np.ndarray]] = []
        self._rows: list[list[np.ndarray]] = []
        self._entries: list[list[np.ndarray]] = []
        self._costs: list[list[np.ndarray]] = []
        self._column_count = self._row_count = 0

    def columns(
        self, lower: ArrayLike, upper: ArrayLike, cost: ArrayLike = 0.0, integer: bool = False
    ) -> Ints:
        family = _flat(lower, upper, integer, cost)
        columns = np.arange(self._column_count, self._column_count + len(family[0]))
        self._column_count += len(columns)
        self._columns.append(family[:3])
        self.add_cost(columns, family[3])
        return columns

    def columns_where(
        self, wanted: Bools, lower: ArrayLike, upper: ArrayLike, cost: ArrayLike = 0.0
    ) -> Ints:
        """A column for each place that wants one, and NONE for the others."""
        columns = np.full(len(wanted), NONE)
        _, lower, upper, cost = _flat(wanted, np.ravel(lower), np.ravel(upper), np.ravel(cost))
        columns[wanted] = self.columns(lower[wanted], upper[wanted], cost[wanted])
        return columns

    def rows(
        self, terms: Sequence[Term], lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf
    ) -> Ints:
        bounds = _flat(lower, upper, *(columns for columns, _ in terms))[:2]
        rows = np.arange(self._row_count, self._row_count + len(bounds[0]))
        self._row_count += len(rows)
        self._rows.append(bounds)
        for columns, coefficients in terms:
            self.add_terms(rows, columns, coefficients)
        return rows

    def convex_cost(self, terms: Sequence[Term], breaks: Floats, slopes: Floats) -> Ints:
        """Charge a convex piecewise-linear function of each row of terms, zero at zero.

        A row of `breaks` rises through zero, and its ends bound the terms. `slopes` holds one
        fewer. Returns the column of each piece, which is how far the terms reach into it.
        """
        pieces = self._pieces(*_reach(breaks), slopes)
        self.add_terms(self.rows(terms, 0, 0)[:, None], pieces, -1)
        return pieces

    def convex_penalty(self, terms: Sequence[Term], kinks: Floats, slopes: Floats) -> None:
        """As `convex_cost`, but with no bounds, so it has only the breaks between its slopes. That
        takes fewer columns: the first piece is the row's slack, and pieces alike are one."""
        breaks = np.full((len(slopes), slopes.shape[1] + 1), np.inf)
        breaks[:, 0], breaks[:, 1:-1] = -np.inf, kinks
        reach = np.array(_reach(breaks))
        for piece in range(slopes.shape[1] - 1, 0, -1):
            alike = slopes[:, piece] - slopes[:, piece - 1] < _ALIKE
            reach[:, alike, piece - 1] += reach[:, alike, piece]
            reach[:, alike, piece] = 0
        bent = np.isfinite(reach[1, :, 0])
        rows = np.full(len(slopes), NONE)
        rows[bent] = self.rows([], upper=reach[1, bent, 0])
        for columns, coefficients in terms:
            self.add_cost(columns, slopes[:, 0] * np.asarray(coefficients))
            self.add_terms(rows, columns, coefficients)
        pieces = self._pieces(reach[0, :, 1:], reach[1, :, 1:], slopes[:, 1:] - slopes[:, :1])
        self.add_terms(rows[:, None], pieces, -1)

    def _pieces(self, lower: Floats, upper: Floats, slopes: Floats) -> Ints:
        pieces = self.columns_where((lower < upper).ravel(), lower, upper, slopes)
        return pieces.reshape(slopes.shape)

    def add_terms(self, rows: ArrayLike, columns: ArrayLike, coefficients: ArrayLike) -> None:
        self._entries.append(_flat(rows, columns, coefficients))

    def add_cost(self, columns: ArrayLike, cost: ArrayLike) -> None:
        self._costs.append(_flat(columns, cost))

    def build(self) -> Program:
        lower, upper, integer = _joined(self._columns, 3)
        row_lower, row_upper = _joined(self._rows, 2)
        row, column, value = _joined(self._entries, 3)
        real = (row != NONE) & (column != NONE)
        places = (row[real].astype(int), column[real].astype(int))
        matrix = coo_array((value[real], places), (self._row_count, self._column_count)).tocsr()
        # Rounding leaves specks, on which CBC calls a feasible problem infeasible.
        matrix.data[np.abs(matrix.data) < 1e-9] = 0
        matrix.eliminate_zeros()
        costed, cost = _joined(self._costs, 2)
        real = costed != NONE
        total = np.bincount(costed[real].astype(int), cost[real], self._column_count).astype(float)
        return Program(
            total, self.constant, lower, upper, integer > 0, matrix, row_lower, row_upper
        )


def _reach(breaks: Floats) -> tuple[Floats, Floats]:
    """How far each piece lies below zero, and above."""
    return -np.diff(np.minimum(breaks, 0), axis=1), np.diff(np.maximum(breaks, 0), axis=1)


def _flat(*arrays: ArrayLike) -> list[np.ndarray]:
    shape = np.broadcast(*arrays).shape
    return [
        array.ravel() if array.shape == shape else np.full(shape, array).ravel()
        for array in map(np.asarray, arrays)
    ]


def _joined(families: list[list[np.ndarray]], parts: int) -> list[Floats]:
    return [
        np.concatenate([np.empty(0), *(family[part] for family in families)])
        for part in range(parts)
    ]
