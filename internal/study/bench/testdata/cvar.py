"""Times SciPy's HiGHS on the least CVaR of a table of losses, for BenchmarkCVaR.

Usage: cvar.py FORM ASSETS TAIL < LOSSES

LOSSES has a row of float64 for each scenario. FORM is primal or dual. It prints
the processor seconds of linprog alone, and then the weights.
"""

import sys
import time

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.optimize import OptimizeResult, linprog

Array = NDArray[np.float64]


def solve(cost: Array, rows: sparse.spmatrix, summed: Array, bounds: list[tuple[float, float]]) -> tuple[float, OptimizeResult]:
    """Minimises cost·x within the bounds, with rows·x <= 0 and summed·x = 1."""
    start = time.process_time()
    result = linprog(cost, rows, np.zeros(rows.shape[0]), summed[None], [1], bounds, method="highs")
    seconds = time.process_time() - start
    if not result.success:
        sys.exit(result.message)
    return seconds, result


def primal(losses: Array, tail: float) -> tuple[float, Array]:
    """Minimises t + mean(e)/tail over weights w, a threshold t and excesses e >= losses·w - t."""
    count, assets = losses.shape
    seconds, result = solve(
        np.r_[np.zeros(assets), 1, np.full(count, 1 / (tail * count))],
        sparse.hstack([losses, -np.ones((count, 1)), -sparse.identity(count)]),
        np.r_[np.ones(assets), np.zeros(1 + count)],
        [(0, np.inf)] * assets + [(-np.inf, np.inf)] + [(0, np.inf)] * count,
    )
    return seconds, result.x[:assets]


def dual(losses: Array, tail: float) -> tuple[float, Array]:
    """Maximises z <= q·losses over chances q of at most 1/(tail·count). The multipliers are the weights."""
    count, assets = losses.shape
    seconds, result = solve(
        np.r_[np.zeros(count), -1],
        sparse.coo_matrix(np.c_[-losses.T, np.ones(assets)]),
        np.r_[np.ones(count), 0],
        [(0, 1 / (tail * count))] * count + [(-np.inf, np.inf)],
    )
    return seconds, -result.ineqlin.marginals


def main(form: str, assets: int, tail: float) -> None:
    losses = np.frombuffer(sys.stdin.buffer.read(), "<f8").reshape(-1, assets)
    seconds, weights = {"primal": primal, "dual": dual}[form](losses, tail)
    print(seconds, *weights)


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]), float(sys.argv[3]))
