"""What defines a benchmark problem."""

from dataclasses import dataclass

from gmgn_problems.reference_kernels import KernelRows
from gmgn_problems.solvers import Field, Solver


@dataclass(frozen=True)
class Problem:
    """An equation on `interval` ** `dim`."""

    equation: str
    dim: int
    solve: Solver
    interval: tuple[float, float] = (0, 1)
    kernel: KernelRows | None = None
    inside: Field | None = None
    singular_in_1d: bool = False  # beyond 1D, every kernel is
