"""From a trained core to the whole system: its affine and rational terms, and their errors."""

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np
import torch

from gmgn_plugin.evaluation.coverage import coverage_of
from gmgn_plugin.evaluation.diagnostics import POOR_FIT, UNCERTAIN
from gmgn_plugin.evaluation.metrics import predict
from gmgn_plugin.models.base import GreenModel
from gmgn_plugin.models.calibration import filled
from gmgn_plugin.models.system.boundary_shapes import shape_matrix
from gmgn_plugin.models.system.mixed_kernel import lifted
from gmgn_plugin.models.system.model import GreenSystem
from gmgn_plugin.models.system.parameters import in_words
from gmgn_plugin.operators.frozen import FrozenOperator
from gmgn_plugin.tensor_parts import as_parts
from gmgn_plugin.training.system.affine_fit import Affine, fit_affine
from gmgn_plugin.training.system.rational_fit import DOUBT_WITHOUT_MODES, Rational, fit_rational
from gmgn_plugin.training.system.reduction import Reduction

PROBED_VALUES, PROBED_PAIRS = 60, 1500
ASSUMED_ERROR = 1e-3  # of a core that has no estimate of its own
UNCANCELLED = 1e-2  # so much of g's variation, if left in the core's pairs, is worth a warning


class Completed(NamedTuple):
    model: GreenSystem
    has_offset: bool
    held_out_error: float  # of the affine term
    warnings: list[str]


@torch.no_grad()
def complete(
    reduction: Reduction, core: GreenModel | None, operator: FrozenOperator | None
) -> Completed:
    """`operator` is the core frozen. There is neither if f never varied."""
    (f, u), outputs = reduction.whole, reduction.geometry.outputs
    residual = u.astype(complex if reduction.is_complex else float)
    if operator is not None:
        residual -= _responses(operator, f, reduction.weights, reduction.is_complex)
    affine = fit_affine(reduction, filled(residual, outputs).reshape(*u.shape[:2], -1))
    rational = _rational(reduction, core, operator)
    tables = _tables(reduction, affine, rational)
    arguments = _arguments(reduction, core)
    arguments |= {
        "tables": {name: values.shape for name, values in tables.items()},
        "boundary_shape": affine.shape,
        "doubt": rational.doubt,
    }

    def built(uncertainty: float | None) -> GreenSystem:
        with torch.random.fork_rng(devices=[]):
            model = GreenSystem(**arguments, uncertainty=uncertainty)
        model.terms.load_state_dict(tables)
        if model.core and core:
            model.core.load_state_dict(core.state_dict())
        return model.eval()

    model = built(core.trust.uncertainty if core and core.trust else None)
    warnings = _about_boundary_data(reduction, affine)
    if model.trust and rational.doubt:
        values, errors = _interpolation_errors(model)
        model = built(math.hypot(model.trust.uncertainty, np.sqrt(np.mean(errors**2))))
        if errors.max() > UNCERTAIN:
            warnings.append(
                f"Near mu = {in_words(values[errors.argmax()])}, G may be {errors.max():.0%} off: "
                "the trained values are too far apart there, as across a resonance. Add samples at "
                "that value."
            )
    return Completed(model, affine.has_offset, affine.held_out_error, warnings)


def _responses(
    operator: FrozenOperator, f: np.ndarray, weights: np.ndarray, is_complex: bool
) -> np.ndarray:
    u = predict(operator, lifted(torch.tensor(f), torch.tensor(weights), is_complex).numpy())
    return u[: len(f)] + 1j * u[len(f) :] if is_complex else u


def _rational(
    reduction: Reduction, core: GreenModel | None, operator: FrozenOperator | None
) -> Rational:
    (f, u), basis, geometry = reduction.whole, reduction.basis, reduction.geometry
    interpolates = len(basis.nodes) > 1 and operator is not None
    is_square = geometry.shares_grid and f.shape == u.shape
    if core is None or operator is None or not interpolates or not is_square:
        modes = np.zeros((0, f.shape[1], geometry.sources.size))
        return Rational(modes, np.zeros((basis.count, 0, 0)), DOUBT_WITHOUT_MODES * interpolates)

    def members(sources: np.ndarray) -> np.ndarray:
        fields = sources.reshape(-1, *f.shape[1:])
        each = [
            _responses(operator, fields, row[None], reduction.is_complex)
            for row in np.eye(basis.count)
        ]
        return np.reshape(each, (basis.count, *sources.shape))

    error = core.trust.uncertainty if core.trust else ASSUMED_ERROR
    return fit_rational(members, basis, geometry.sources, f.shape[1], error)


def _tables(reduction: Reduction, affine: Affine, rational: Rational) -> dict[str, torch.Tensor]:
    """Those of `Terms`."""
    geometry, f = reduction.geometry, reduction.whole.f
    moments = np.zeros((*affine.coefficients.shape[:2], 0))
    if len(rational.modes):
        weighted = rational.modes * geometry.sources.volumes
        moments = affine.coefficients @ np.einsum("pck,mcp->km", affine.fields, weighted)
        if affine.shape and reduction.boundary_points is not None:
            known = shape_matrix(affine.shape, reduction.boundary_points, geometry)
            moments[:, 1:] += np.einsum("bc,mcg->bgm", affine.strengths, weighted @ known)
    tables = {
        "fields": affine.fields,
        "coefficients": affine.coefficients,
        "strengths": affine.strengths,
        "familiar": affine.familiar,
        "modes": rational.modes.transpose(2, 1, 0),
        "reduced": rational.reduced,
        "moments": moments,
    }
    if not reduction.has_kernel:
        tables["fixed_source"] = f[0].reshape(f.shape[1], -1).T
    return {name: as_parts(torch.tensor(values.copy())) for name, values in tables.items()}


def _arguments(reduction: Reduction, core: GreenModel | None) -> dict[str, Any]:
    (f, u), geometry = reduction.whole, reduction.geometry
    places = geometry.as_arguments()
    arguments = {
        "geometry": places,
        "channels": (u.shape[1], f.shape[1]),
        "is_complex": reduction.is_complex,
        "basis": dataclasses.asdict(reduction.basis),
        "boundary_points": () if reduction.boundary_points is None else reduction.boundary_points,
        "precision": "float32" if core and core.dtype == torch.float32 else "float64",
    }
    if core is not None:
        own = {name: value for name, value in core.arguments().items() if name not in places}
        coverage = coverage_of(reduction.real_sources, geometry, reduction.with_offset)
        arguments["core"] = own | {"class": type(core).__name__}
        arguments["coverage"] = dataclasses.asdict(coverage)
    return arguments


def _about_boundary_data(reduction: Reduction, affine: Affine) -> list[str]:
    if reduction.conditions.g is None:
        return []
    if reduction.has_kernel and reduction.cancelled()[1] > UNCANCELLED:
        return [
            "g varies in too many ways for this few samples to tell H from G, so both may be "
            "wrong. Add samples, best some with g = 0."
        ]
    if not reduction.has_kernel and affine.held_out_error > POOR_FIT:
        return [
            f"H misses {affine.held_out_error:.0%} of the response to boundary data that it has "
            "not seen. Check that g and u are paired correctly, or add samples."
        ]
    return []


def _interpolation_errors(model: GreenSystem) -> tuple[np.ndarray, np.ndarray]:
    """Some values of mu between the trained ones, and the likely relative error of G at each."""
    random, nodes, sources = np.random.default_rng(0), model.basis.nodes, model.geometry.sources
    shares = np.linspace(0, 1, PROBED_VALUES)[:, None]
    ends = nodes[random.integers(len(nodes), size=(2, PROBED_VALUES))]
    low, high = model.basis.bounds.T if nodes.shape[1] == 1 else ends
    values = low + shares * (high - low)
    x, y = (
        torch.tensor(random.choice(space.points[space.inside], PROBED_PAIRS))
        for space in (model.geometry.outputs, sources)
    )
    apart = (x != y).any(1)
    x, y = x[apart], y[apart]
    errors = [
        float(model.interpolation_error(x, y, mu[None]).norm() / model.kernel(x, y, mu).norm())
        for mu in torch.tensor(values)
    ]
    return values, np.array(errors)
