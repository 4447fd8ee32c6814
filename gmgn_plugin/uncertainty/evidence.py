"""What the doubts about a fitted G may look at. Tables are on the lattice of `Trust`."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch

from gmgn_plugin.familiarity import lattice, smooth_modes
from gmgn_plugin.models.base import GreenModel
from gmgn_plugin.models.origin import Origin
from gmgn_plugin.operators.integrand import dense_values
from gmgn_plugin.survey.survey import Survey
from gmgn_plugin.uncertainty.learned_part import Unchecked, beyond_the_sources
from gmgn_plugin.uncertainty.residuals import Residuals
from gmgn_problems.axes import points_of

# By dimension: a trained network acts as if it had this many free weights.
FREEDOM = {1: 200, 2: 600, 3: 600}
REACH = 0.2  # of the domain: how far from a source its information carries


@torch.no_grad()
def kernel_on_lattice(model: GreenModel) -> np.ndarray:
    """The kernels of the source's terms over their gains: (x, y, out, in)."""
    nodes = torch.tensor(points_of(lattice(model.geometry.bounds)))
    gain = model.integrand.gain.cpu().double()
    return (dense_values(model.term_kernels, nodes, nodes) / gain).numpy()


@dataclass(frozen=True)
class Evidence:
    model: GreenModel
    survey: Survey
    origin: Origin
    residuals: Residuals
    posterior: np.ndarray | None  # the variance that a solve found, like `kernel`

    @cached_property
    def nodes(self) -> np.ndarray:
        return points_of(lattice(self.model.geometry.bounds))

    @cached_property
    def kernel(self) -> np.ndarray:
        return kernel_on_lattice(self.model)

    @cached_property
    def counted(self) -> np.ndarray:
        """(x, y): the pairs of nodes that eps_G is taken over."""
        inside = self.model.geometry.holds(self.nodes)
        if inside.sum() < 2:
            inside[:] = True
        return np.outer(inside, inside) & ~np.eye(len(inside), dtype=bool)

    @cached_property
    def power(self) -> np.ndarray:
        """(out, in): the mean square of `kernel`."""
        return np.mean(self.kernel[self.counted] ** 2, axis=0)

    @cached_property
    def unchecked(self) -> Unchecked:
        return beyond_the_sources(self.model, self.survey.pairs, self.survey.centred, self.nodes)

    @property
    def has_whole_posterior(self) -> bool:
        """Whether all of G came from the solve, whose posterior then covers noise and shapes."""
        return self.posterior is not None and self.origin.is_solved

    @property
    def from_noise(self) -> float:
        """The noise's level, times the root of a network's freedom per reading."""
        if self.has_whole_posterior:
            return 0.0
        freedom = FREEDOM[self.model.geometry.dim]
        return self.residuals.noise * min(1, freedom / self.residuals.readings) ** 0.5

    @cached_property
    def open_regions(self) -> np.ndarray:
        """(node, in), from 0 to 1: how little is known there, for want of sources nearby."""
        return 1 - np.exp(-np.square(self.survey.term_coverage.distance / REACH))

    @cached_property
    def open_shapes(self) -> np.ndarray:
        """The same, for want of some shapes of source."""
        coverage = self.survey.term_coverage
        count = coverage.open_directions.shape[1]
        modes = smooth_modes(coverage.bounds, self.nodes, count)
        shapes = np.einsum("nm,cmd->ncd", modes, coverage.open_directions)
        return np.square(shapes).sum(2).clip(max=count) / count
