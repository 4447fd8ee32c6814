"""Whether the logarithm in a solved series is real, or stands in for another shape.

The series uses ln|x - y| for any sharp peak, and smooth sources hardly see the difference. So it is
solved again with powers |x - y|^p in that place. A power that explains u far better is the true
singularity, as of a fractional operator. Powers that explain u about as well show, by how much
their G differs, what the pairs leave open.
"""

from operator import attrgetter
from typing import NamedTuple

import numpy as np
import torch
from scipy.optimize import minimize_scalar
from torch import Tensor

from gmgn_plugin.kernels.series import Series
from gmgn_plugin.operators.integrand import dense_values
from gmgn_plugin.training.fit import Choices, Fit, Task
from gmgn_plugin.training.stages.scale import Scale
from gmgn_plugin.training.stages.solve import Solve

LOGARITHM, NEAREST = 0.0, (-0.3, 0.3)
# 1 is left out, as |x - y| is among the series' two pieces already.
EXPONENTS = (-0.6, -0.3, LOGARITHM, 0.3, 0.6, 0.9, 1.3, 1.7)
LEAST_EXPONENT, MOST_EXPONENT = -0.9, 1.9
REFINING_SOLVES = 10
# Differences of cost, -2 ln p(u). The prior is so crude that equally wrong shapes differ by some
# hundreds, and so are rivals. Only nearly clean pairs give a gain worth refining, or taking.
RIVAL, PROMISING, CONVINCING = 300, 1000, 3000
COMPARED_ROWS = 64


class _Solved(NamedTuple):
    is_singular: bool
    cost: float
    rows: Tensor  # some of G's, over its gain


def examine_singularity(task: Task, choices: Choices) -> tuple[float, float]:
    """The exponent for the series of `choices`, and the eps_G that its rivals imply."""
    solved: dict[float, _Solved] = {}

    def cost(exponent: float) -> float:
        if exponent not in solved:
            solved[exponent] = _solve(task, choices | {"exponent": float(exponent)})
        return solved[exponent].cost

    of_logarithm = cost(LOGARITHM)
    if not solved[LOGARITHM].is_singular or min(map(cost, NEAREST)) > of_logarithm + CONVINCING:
        return LOGARITHM, 0.0
    position = int(np.argmin([cost(exponent) for exponent in EXPONENTS]))
    if cost(EXPONENTS[position]) < of_logarithm - PROMISING:
        ends = (LEAST_EXPONENT, *EXPONENTS, MOST_EXPONENT)
        options = {"xatol": 1e-4, "maxiter": REFINING_SOLVES}
        # Its attempts stay in `solved`, beside the others.
        minimize_scalar(cost, bounds=(ends[position], ends[position + 2]), options=options)
    best = min(solved, key=cost)
    exponent = float(best) if cost(best) < of_logarithm - CONVINCING else LOGARITHM
    taken, others = solved.pop(exponent), sorted(solved.values(), key=attrgetter("cost"))
    rivals = [other for other in others if other.cost < taken.cost + RIVAL]
    if exponent and not rivals:  # the search's last step is as far as a power is known
        rivals = others[:1]
    return exponent, _spread(taken, rivals)


@torch.no_grad()
def _solve(task: Task, choices: Choices) -> _Solved:
    trial = Fit(task)
    trial.choices = choices
    trial.run([Scale(), Solve(quick=True)])
    model, geometry = trial.model, task.geometry
    assert isinstance(model.network, Series)
    x = geometry.outputs.points[:: max(1, geometry.outputs.size // COMPARED_ROWS)]
    rows = dense_values(model.kernel, torch.tensor(x), torch.tensor(geometry.sources.points))
    rows = rows / model.integrand.gain.cpu()
    return _Solved(model.network.is_singular, trial.notes["cost"], rows)


def _spread(taken: _Solved, rivals: list[_Solved]) -> float:
    """The RMS of their relative distances from it."""
    distances = [float((rival.rows - taken.rows).norm() / taken.rows.norm()) for rival in rivals]
    return float(np.sqrt(np.mean(np.square(distances)))) if rivals else 0.0
