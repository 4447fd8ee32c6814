"""The equation of second order that the pairs obey locally, if there is one: its waves and drift.

Where -laplace u + 2 beta . grad u - k^2 u = f / a, the same holds for the integrals of u and f
against a Gaussian, with the derivatives moved onto that. A regression over the samples then gives
k^2 and beta at the Gaussian's centre, and noise averages out.
"""

import math
from typing import NamedTuple

import numpy as np

from gmgn_plugin.survey.spread import LEAST_SAMPLES
from gmgn_plugin.survey.windows import Windows, coarsest_spacing, offsets_in_widths
from gmgn_problems.dataset import Pairs
from gmgn_problems.spaces import Geometry, Space

# By dimension: the Gaussian's width, as a share of the domain's greatest depth.
WIDTH = {1: 0.05, 2: 0.14, 3: 0.19}
UNEXPLAINED = 0.1  # a regression that leaves more than this has found no wave equation
LEAST_WAVES = 1.0  # across the domain; fewer need nothing of their own
ENOUGH_POINTS = 6  # a wavelength
LEAST_PECLET = 12  # 2 |beta| times the domain's side; a network follows a weaker drift unaided


class LocalEquation(NamedTuple):
    """At each of some centres, of which there may be none."""

    centres: np.ndarray
    squared_wavenumbers: np.ndarray
    drifts: np.ndarray  # beta: (centre, dim)
    unexplained: np.ndarray  # the share of laplace u that the regression leaves


def local_equation(pairs: Pairs, geometry: Geometry) -> LocalEquation:
    dim = geometry.dim
    centres, width = Windows.within(geometry, WIDTH[dim])
    is_scalar = pairs.f.shape[1] == pairs.u.shape[1] == 1
    if len(pairs.f) < LEAST_SAMPLES or not is_scalar or geometry.sensors is not None:
        centres = centres[:0]
    f, u = (part.reshape(-1, part[0].size) for part in pairs)
    f, u = (part - part.mean(0) for part in (f, u))
    coefficients = np.zeros((len(centres), 2 + dim))
    unexplained = np.zeros(len(centres))
    for k, centre in enumerate(centres):
        offsets, gaussian = _gaussian(geometry.outputs, centre, width)
        bent = u @ (gaussian * (np.square(offsets).sum(1) - dim))
        source = f @ _gaussian(geometry.sources, centre, width)[1]
        design = np.stack([u @ gaussian, source, *(offsets.T * gaussian) @ u.T], axis=1)
        sizes = np.abs(design).max(0).clip(min=1e-300)
        weights = np.linalg.lstsq(design / sizes, bent, rcond=1e-8)[0] / sizes
        coefficients[k] = weights.real
        unexplained[k] = np.abs(bent - design @ weights).max() / (np.abs(bent).max() or np.nan)
    drifts = coefficients[:, 2:] / (2 * width)
    return LocalEquation(centres, -coefficients[:, 0] / width**2, drifts, unexplained)


def _gaussian(space: Space, centre: np.ndarray, width: float) -> tuple[np.ndarray, np.ndarray]:
    """The points' offsets from the centre, in widths, and the Gaussian times their volumes."""
    offsets = offsets_in_widths(space, centre, width)
    return offsets, np.exp(-np.square(offsets).sum(1) / 2) * space.volumes / width**space.dim


def wavenumber(pairs: Pairs, geometry: Geometry) -> float:
    """The largest local k, in radians per unit of length; 0 if G does not oscillate."""
    equation = local_equation(pairs, geometry)
    found = np.where(equation.unexplained < UNEXPLAINED, equation.squared_wavenumbers, 0)
    side = np.ptp(geometry.bounds, axis=1).max()
    if not len(found) or np.median(found) < (2 * math.pi * LEAST_WAVES / side) ** 2:
        return 0.0
    return float(np.quantile(found, 0.7) ** 0.5)


def strong_drift(pairs: Pairs, geometry: Geometry) -> list[list[float]] | None:
    """The option `drift` of the singular kernel: the affine beta that comes closest."""
    centres, _, drifts, unexplained = local_equation(pairs, geometry)
    if len(centres) <= 2 * geometry.dim or not np.median(unexplained) < 3 * UNEXPLAINED:
        return None
    half_sides = np.ptp(geometry.bounds, axis=1) / 2
    unit = (centres - geometry.bounds.mean(1)) / half_sides
    affine = np.linalg.lstsq(np.column_stack([np.ones(len(unit)), unit]), drifts)[0]
    # The mean square of each coordinate over the box is a third.
    typical = np.sqrt(np.square(affine[0]).sum() + np.square(affine[1:]).sum() / 3)
    if 4 * typical * half_sides.max() < LEAST_PECLET:
        return None
    return affine.T.tolist()


def check_resolution(wavenumber: float, geometry: Geometry) -> list[str]:
    points = 2 * math.pi / (wavenumber * coarsest_spacing(geometry)) if wavenumber else math.inf
    if points >= ENOUGH_POINTS:
        return []
    return [
        f"The waves have only {points:.1f} points a wavelength, too few to integrate G, so it may "
        f"be wrong. Use a finer grid, with {ENOUGH_POINTS} points a wavelength or more."
    ]
