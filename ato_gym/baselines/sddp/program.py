"""A linear program whose right-hand side depends on parameters, and which gains rows as cuts are found."""

from typing import Any

import highspy
import numpy as np
from scipy import sparse

from ato_gym.baselines.sddp.pivots import solve_batch
from ato_gym.errors import SolverError
from ato_gym.model.types import AnyArray, Array


class Program:
    """max objective'v subject to rows [v, p] <= limits, for parameters p. A row is stored as [v part, p part, limit].

    The first `decisions` variables have an upper bound each, then a lower bound each, in the first rows.
    The others have a positive objective and stand for concave functions: a row bounds one of them from above.
    """

    def __init__(self, objective: Array, decisions: int, table: Array) -> None:
        self.objective, self.decisions, self.table = objective, decisions, table
        self._highs: Any = None
        self._loaded = 0

    def add(self, table: Array) -> None:
        self.table = np.vstack([self.table, table])

    def solve(self, parameters: Array) -> tuple[Array, Array]:
        """A solution, and the slopes of the value in the parameters, by HiGHS from its last basis."""
        size = len(self.objective)
        for attempt in range(3):  # After a failure: start cold, then change the method.
            if attempt or self._highs is None:
                self._start_highs("ipm" if attempt == 2 else "simplex", len(parameters))
            highs = self._highs
            if self._loaded < len(self.table):
                new = self.table[self._loaded :]
                matrix, free = sparse.csr_matrix(new[:, :-1]), np.full(len(new), -np.inf)
                highs.addRows(len(new), free, new[:, -1].copy(), matrix.nnz, matrix.indptr, matrix.indices, matrix.data)
                self._loaded = len(self.table)
            fixed = np.arange(size, size + len(parameters), dtype=np.int32)
            highs.changeColsBounds(len(fixed), fixed, parameters, parameters)
            highs.run()
            if highs.getModelStatus() == highspy.HighsModelStatus.kOptimal:
                solution = highs.getSolution()
                self._highs = None if attempt == 2 else highs
                return np.array(solution.col_value[:size]), -np.array(solution.col_dual[size:])
        status = highs.modelStatusToString(highs.getModelStatus())
        raise SolverError(f"HiGHS could not solve a stage of SDDP ({status}); check the instance for extreme numbers")

    def _start_highs(self, method: str, parameters: int) -> None:
        self._highs, self._loaded = highspy.Highs(), 0
        options = {"output_flag": False, "solver": method, "presolve": "off", "simplex_scale_strategy": 0}
        for name, value in (options | {"simplex_dual_edge_weight_strategy": 1}).items():
            self._highs.setOptionValue(name, value)
        free = np.full(len(self.objective) + parameters, np.inf)
        self._highs.addVars(len(free), -free, free)
        self._highs.changeColsCost(len(self.objective), np.arange(len(self.objective), dtype=np.int32), -self.objective)

    def solve_batch(self, parameters: Array) -> tuple[Array, Array]:
        """`solve` for (N, P) parameters, by compiled pivots; HiGHS takes whatever they cannot verify."""
        size, parameters = len(self.objective), np.ascontiguousarray(parameters)
        rows, shifts, limits = (np.array(part, order="C") for part in np.split(self.table, [size, -1], axis=1))
        solutions, slopes, solved = solve_batch(self.objective, rows, limits[:, 0], shifts, self._basis(), parameters)
        for n in np.flatnonzero(~solved):
            solutions[n], slopes[n] = self.solve(parameters[n])
        return solutions, slopes

    def _basis(self) -> AnyArray:
        """One row for each concave function, and for each decision the bound that they then push it to."""
        decisions, size = self.decisions, len(self.objective)
        candidates = (np.flatnonzero(self.table[:, k]) for k in range(decisions, size))
        tops = np.array([rows[len(rows) // 2] for rows in candidates])
        pull = self.objective[:decisions] - self.objective[decisions:] @ self.table[tops, :decisions]
        return np.r_[np.arange(decisions) + decisions * (pull <= 0), tops]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_highs": None}
