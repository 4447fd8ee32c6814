"""The logarithmic kernel on [-1, 1]: an integral operator that no differential one inverts."""

import numpy as np
import scipy

from gmgn_problems.axes import Axes
from gmgn_problems.catalog.problem import Problem
from gmgn_problems.forcings import FourierSeries
from gmgn_problems.reference_kernels import from_formula
from gmgn_problems.solvers import refined, solve_in_batches


def log_integral(start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """The integral of ln|t| from `start` to `end`."""

    def primitive(t: np.ndarray) -> np.ndarray:
        return t * (np.log(np.where(t == 0, 1, np.abs(t))) - 1)

    return primitive(end) - primitive(start)


def log_transform(forcings: FourierSeries, axes: Axes) -> np.ndarray:
    """u(x) = integral of ln|x - y| f(y), from the cell-averaged kernel on a much finer grid."""
    factor = int(np.ceil(max(2**16, 100 * forcings.frequencies.max()) / (len(axes[0]) - 1)))
    (x,) = fine = refined(axes, factor)
    h = (x[-1] - x[0]) / (len(x) - 1)
    offsets = h * np.arange(1 - len(x), len(x))
    cells = log_integral(offsets - h / 2, offsets + h / 2)
    overhang = log_integral(x - x[0], x - x[0] + h / 2)  # the half of the end cell that is outside

    def solve(f: np.ndarray) -> np.ndarray:
        whole = scipy.signal.fftconvolve(f, cells[None], mode="valid", axes=1)
        return whole - f[:, :1] * overhang - f[:, -1:] * overhang[::-1]

    return solve_in_batches(solve, forcings, fine, factor)


_KERNEL = from_formula(lambda x, y: np.log(np.abs(x - y))[..., 0])
PROBLEM = Problem(
    "u = integral of ln|x - y| f(y)", 1, log_transform, (-1, 1), _KERNEL, singular_in_1d=True
)
