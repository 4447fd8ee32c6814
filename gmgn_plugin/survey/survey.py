"""All that the training pairs show before any fit.

Each finding is made once, when it is first asked for, from samples that are spread over all of
them. The test split and the exact kernel are not here, so nothing that is fitted can use them.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import torch

from gmgn_plugin.familiarity import Coverage
from gmgn_plugin.models.calibration import needs_double_precision
from gmgn_plugin.models.terms.parameters import ParameterBasis
from gmgn_plugin.operators.quadrature import QUADRATURES
from gmgn_plugin.survey import coverage, outliers, reciprocity, walls
from gmgn_plugin.survey.echo import Echo, find_echo
from gmgn_plugin.survey.equation.search import Found, find_equation
from gmgn_plugin.survey.local_equation import strong_drift, wavenumber
from gmgn_plugin.survey.locality import is_local
from gmgn_plugin.survey.medium import Medium, find_medium
from gmgn_plugin.survey.mesh_walls import facet_options
from gmgn_plugin.survey.outline import mask_outline
from gmgn_plugin.survey.reduction import Reduction
from gmgn_plugin.survey.roughness import is_rough
from gmgn_plugin.survey.spread import gapless, spread
from gmgn_plugin.survey.strength import Strength, find_strength
from gmgn_problems.dataset import FEW_READINGS, Dataset, Pairs
from gmgn_problems.spaces import Geometry, Space

FEW_SAMPLES = 50
# Loads are separate if a sample has at most this many: said to be forces, or else seen as spikes.
MOST_FORCES = 200
MOST_SPIKES = 4
# A sum is zero if it is below this share of the sum of the sizes.
BALANCED = 1e-4


@dataclass(frozen=True)
class Survey:
    reduction: Reduction  # the pairs as they were given, and the way from those to `pairs`
    bad_readings: np.ndarray  # (reading, 3): sample, channel and point
    loads: str | None = None  # what the user has said a number in f is

    @classmethod
    def of(
        cls,
        data: Dataset,
        offset: bool | str | None = "auto",
        drops_bad_readings: bool = True,
        basis: ParameterBasis | None = None,
    ) -> "Survey":
        """`offset` is the setting of that name. `basis` is that of a model that exists already."""
        bad_readings = outliers.bad_readings(data.train, data.geometry, data.loads == "points")
        pairs = data.train
        if drops_bad_readings:
            pairs = outliers.without(pairs, bad_readings)
        return cls(Reduction.of(data, pairs, offset, basis), bad_readings, data.loads)

    @property
    def geometry(self) -> Geometry:
        return self.reduction.geometry

    @cached_property
    def pairs(self) -> Pairs:
        """Real, and of the source's terms alone: what their kernels are fitted to."""
        return self.reduction.term_pairs()

    @property
    def centred(self) -> bool:
        """Whether `pairs` may still hold an offset, which centring them takes out."""
        return self.reduction.with_offset and self.reduction.is_plain

    @property
    def has_few_samples(self) -> bool:
        return len(self.pairs.f) <= FEW_SAMPLES

    @cached_property
    def has_few_readings(self) -> bool:
        seen = np.isfinite(self.reduction.whole.u).reshape(-1, self.geometry.outputs.size)
        return bool((seen & self.geometry.outputs.inside).sum() < FEW_READINGS)

    @cached_property
    def has_separate_loads(self) -> bool:
        f = self.reduction.whole.f
        most = np.count_nonzero(f.reshape(len(f), -1), axis=1).max()
        if self.loads == "points":
            return bool(most <= MOST_FORCES)
        return self.loads != "cells" and bool(most <= min(MOST_SPIKES, f[0].size / 4))

    @cached_property
    def has_no_level(self) -> bool:
        """Whether each sample's readings add up to zero, as voltages with no ground are given."""
        return _add_up_to_zero(self.reduction.whole.u, self.geometry.outputs)

    @cached_property
    def floats(self) -> bool:
        """Whether its separate loads do so too, as currents into a closed body must.

        Smooth loads may do that by chance or by design, in a system that is not closed.
        """
        is_balanced = _add_up_to_zero(self.reduction.whole.f, self.geometry.sources)
        return is_balanced and self.has_no_level and self.has_separate_loads

    @property
    def is_vector(self) -> bool:
        """Whether f and u have a channel for each axis."""
        return self.pairs.f.shape[1] == self.pairs.u.shape[1] == self.geometry.dim > 1

    @cached_property
    def _gapless(self) -> Pairs:
        """Of densities, as the analyses in windows take them."""
        return self._as_densities(gapless(self.pairs, self.geometry))

    def _as_densities(self, pairs: Pairs) -> Pairs:
        if self.loads != "points":
            return pairs
        volumes = self.geometry.sources.volumes.reshape(self.geometry.sources.shape)
        return Pairs(pairs.f / np.where(volumes > 0, volumes, np.inf), pairs.u)

    @property
    def _has_fields(self) -> bool:
        """Whether f is spread out, so that windows can look for an equation in the pairs."""
        return not (self.geometry.is_at_sites or self.has_separate_loads)

    @cached_property
    def variation(self) -> walls.Variation:
        return walls.variation(spread(self.pairs), self.geometry.outputs)

    @property
    def noise(self) -> float:
        """An upper estimate, as a share of the variation of u."""
        return self.variation.noise

    @cached_property
    def needs_double_precision(self) -> bool:
        f, u = (torch.tensor(part.astype(float)).flatten(2) for part in spread(self.pairs))
        return needs_double_precision(f, u, self.geometry.sources.volumes.sum())

    @cached_property
    def coverage(self) -> Coverage:
        """Of the user's sources."""
        reduction = self.reduction
        return self._coverage_of(reduction.real_sources, reduction.with_offset)

    def _coverage_of(self, sources: np.ndarray, centred: bool) -> Coverage:
        return coverage.coverage_of(sources, self.geometry, centred, self.has_separate_loads)

    @cached_property
    def term_coverage(self) -> Coverage:
        if self.reduction.is_plain:
            return self.coverage
        return self._coverage_of(self.pairs.f, self.centred)

    @cached_property
    def wavenumber(self) -> float:
        """For a family, the larger of those at the two ends of its first parameter."""
        if self.geometry.is_at_sites:
            return 0.0
        ends = (gapless(pairs, self.geometry) for pairs in self.reduction.extremes())
        return max(wavenumber(self._as_densities(pairs), self.geometry) for pairs in ends)

    @cached_property
    def strength(self) -> Strength | None:
        """Of the singularity, if that is neither Laplace's nor a wave's."""
        if self.wavenumber or not self._has_fields:
            return None
        return find_strength(self._gapless, self.geometry, self._volumes(self.quadratures[0]))

    def _volumes(self, quadrature: str) -> np.ndarray:
        """The rule's weights, for a density."""
        rule = QUADRATURES[quadrature](self.geometry)
        return rule.weights * rule.unit_density

    @cached_property
    def echo(self) -> Echo | None:
        if not self._has_fields:
            return None
        return find_echo(self._gapless, self.geometry)

    @cached_property
    def medium(self) -> Medium | None:
        """Where the pairs are clean enough to show it."""
        if not self._has_fields:
            return None
        return find_medium(self._gapless, self.geometry)

    @cached_property
    def drift(self) -> list[list[float]] | None:
        """In 2D and 3D, if it is strong."""
        geometry = self.geometry
        if geometry.dim == 1 or geometry.sources.periodic or not self._has_fields:
            return None
        if self.wavenumber or self.is_reciprocal:
            return None
        return strong_drift(self._gapless, geometry)

    @cached_property
    def box_walls(self) -> list[list[str]]:
        if self.geometry.is_at_sites:
            return [["periodic" if wraps else "free"] * 2 for wraps in self.geometry.sources.wraps]
        return walls.box_walls(self.variation, self.geometry)

    @cached_property
    def boundaries(self) -> list[dict[str, Any]]:
        """As options of the singular kernel; two, if the responses do not show the walls."""
        if self.geometry.mesh:
            return [{"facets": facets} for facets in facet_options(self.variation, self.geometry)]
        kinds = self.box_walls
        if self.geometry.is_at_sites:
            return [{"walls": kinds}]
        if self.strength and self.strength.power > 3 - self.geometry.dim:  # of about fourth order
            kinds = walls.with_clamped(kinds, self.variation, self.geometry)
        return [{"walls": kinds, "outline": mask_outline(self.variation, self.geometry)}]

    @cached_property
    def is_odd_at_the_walls(self) -> bool:
        if not self.geometry.is_on_a_grid:
            return False
        kinds = self.boundaries[0]["walls"]
        return walls.is_odd_at_the_walls(spread(self.pairs).f, kinds, self.geometry)

    @cached_property
    def quadratures(self) -> list[str]:
        """The rules that apply. Weights of the user's own leave no cells to compute on."""
        mesh = self.geometry.mesh
        if self.loads in ("cells", "points"):
            return [self.loads]
        if mesh and mesh.has_own_measure:
            return ["trapezoid"]
        if self.loads is None and is_rough(spread(self.pairs).f, self.geometry.sources):
            return ["cells", "computed", "trapezoid"]
        return ["computed", "trapezoid"]

    @cached_property
    def is_roughly_reciprocal(self) -> bool:
        """To within the error of the trapezoid rule, and for one channel."""
        return self.pairs.u.shape[1] == 1 and reciprocity.is_reciprocal(
            self._gapless, self.geometry
        )

    @cached_property
    def is_reciprocal(self) -> bool:
        """By any rule. Many samples could resolve a slight asymmetry, so their test is stricter."""
        geometry = self.geometry
        if self.pairs.u.shape[1] > 1 and not self.is_vector:
            return False
        tolerance = None if self.has_few_samples else reciprocity.strict_tolerance(geometry)
        return any(
            reciprocity.is_reciprocal(self._gapless, geometry, self._volumes(name), tolerance)
            for name in self.quadratures
        )

    @cached_property
    def is_local(self) -> bool:
        return is_local(spread(self.pairs), self.geometry)

    @cached_property
    def equation(self) -> Found | None:
        if self.loads in ("cells", "points"):  # it solves for a smooth f
            return None
        return find_equation(self._gapless, self.geometry, self.centred)


def _add_up_to_zero(fields: np.ndarray, space: Space) -> bool:
    """Plainly, or weighted by their volumes; in each channel of each sample."""
    values = np.nan_to_num(fields.reshape(-1, space.size))
    return any(
        bool((np.abs(values @ weights) <= BALANCED * (np.abs(values) @ weights)).all())
        for weights in (1.0 * space.inside, space.volumes)
    )
