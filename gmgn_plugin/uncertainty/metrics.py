"""The paper's errors.

eps_u = mean_k |u_k - A f_k| / |u_k|,        eps_G = |G - G_exact| / |G_exact|
"""

import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from gmgn_plugin.familiarity import UnfamiliarSourceWarning
from gmgn_plugin.models.base import GreenModel
from gmgn_plugin.operators.frozen import FrozenOperator
from gmgn_plugin.operators.integrand import dense_values
from gmgn_problems.boundary_data import Boundary, moved
from gmgn_problems.dataset import Conditions, Dataset
from gmgn_problems.errors import InputError, log
from gmgn_problems.spaces import Geometry

# u, for any number of samples.
Predictor = Callable[[np.ndarray, Conditions], np.ndarray]


def sample_errors(predicted: ArrayLike | Tensor, u: ArrayLike | Tensor) -> Tensor:
    """Each sample's relative error; NaN for a sample with no non-zero reading."""
    predicted, u = (torch.as_tensor(v).detach().cpu() for v in (predicted, u))
    predicted, u = (v.to(torch.promote_types(v.dtype, torch.float64)) for v in (predicted, u))
    if predicted.shape != u.shape:
        raise InputError(f"The prediction is shaped {tuple(predicted.shape)}, u {tuple(u.shape)}.")
    norms = u.abs().nan_to_num().flatten(1).norm(dim=1)
    errors = (predicted - u).where(~u.isnan(), 0).flatten(1).norm(dim=1)
    return (errors.nan_to_num(torch.inf, torch.inf) / norms).where(norms > 0, torch.nan)


def solution_error(predicted: ArrayLike | Tensor, u: ArrayLike | Tensor) -> float:
    """The paper's eps_u: the mean over samples of the relative L2 error.

    Missing readings (NaN in `u`) and all-zero samples are left out.

    Examples
    --------
    >>> from gmgn_plugin import solution_error
    >>> round(solution_error([[3.0, 4.5]], [[3.0, 4.0]]), 6)
    0.1
    """
    return float(sample_errors(predicted, u).nanmean())


def pooled_error(predicted: np.ndarray, u: np.ndarray) -> float:
    """Over all readings at once, so that a tap on a support does not swamp it."""
    return solution_error(predicted.reshape(1, -1), u.reshape(1, -1))


def predict(
    apply: Callable[..., np.ndarray], f: np.ndarray, *more: np.ndarray | None
) -> np.ndarray:
    """A model or frozen operator on any number of samples, in bounded memory and in silence."""
    batches = (
        [None if part is None else part[start : start + 64] for part in (f, *more)]
        for start in range(0, len(f), 64)
    )
    with warnings.catch_warnings(action="ignore", category=UnfamiliarSourceWarning):
        return np.concatenate([apply(*batch) for batch in batches])


def geometry_for(model: GreenModel, data: Dataset) -> Geometry:
    """The dataset's, as the model takes it."""
    own = model.geometry
    theirs = data.geometry
    channels = (data.train.f.shape[1], data.train.u.shape[1])
    if theirs.dim != own.dim or channels != (model.in_channels, model.out_channels):
        raise InputError(
            f"The model is {own.dim}D with {model.in_channels} channel(s) in and "
            f"{model.out_channels} out, but the data are {theirs.dim}D with {channels[0]} and "
            f"{channels[1]}. Give data of the system that it learned."
        )
    if own.has_points_of(theirs):
        return own
    given = {k: v for k, v in theirs.as_arguments().items() if k not in ("domain", "periodic")}
    if theirs.is_at_sites:
        given["points"] = given.pop("sites")
    return model.geometry_for(data.loads, **given)


def boundary_of(model: GreenModel) -> Boundary | None:
    """Where it takes g, if it does."""
    if not len(model.boundary_points):
        return None
    return Boundary(model.boundary_points, model.boundary_channels)


def predictor(
    model: GreenModel,
    target: Geometry,
    summed: FrozenOperator | None = None,
    has_f: bool = True,
    loads: str | None = None,
) -> Predictor:
    """`summed` is the model's integral frozen on `target`, if the caller has that already."""
    integrate = summed or model.freeze_on(target, model.integrand, loads=loads)
    takes = {"g": len(model.boundary_points), "mu": model.basis.parameters}

    def batch(f: np.ndarray, g: np.ndarray | None, mu: np.ndarray | None) -> np.ndarray:
        return model.respond(f if has_f else None, g, mu, integrate, target, loads=loads)

    def respond(f: np.ndarray, conditions: Conditions) -> np.ndarray:
        for name, given in conditions._asdict().items():
            if given is not None and not takes[name]:
                conditions = conditions._replace(**{name: None})
                if (given != given[0]).any():
                    log.warning("Warning: %s varies, but the model was trained without it.", name)
        return predict(batch, f, *conditions)

    return respond


@torch.no_grad()
def kernel_error(model: GreenModel, data: Dataset) -> float | None:
    if data.kernel is None or not model.has_kernel:
        return None
    sources = data.geometry.sources
    inside = data.geometry.sources.inside
    x = data.geometry.outputs.points[data.kernel.rows]
    y = sources.points[inside]
    kernel = partial(model.kernel, mu=data.kernel.mu if model.basis.parameters else None)
    learned = dense_values(kernel, torch.tensor(x), torch.tensor(y)).numpy()
    exact = data.kernel.values.reshape(*data.kernel.values.shape[:3], -1)[..., inside]
    error = np.moveaxis(learned, 1, -1) - exact
    if data.kernel.singular:
        off_diagonal = (x[:, None] != y).any(-1)[:, None, None]
        error, exact = error * off_diagonal, exact * off_diagonal
    return float(np.linalg.norm(error) / np.linalg.norm(exact))


def offset_in(
    model: GreenModel, respond: Predictor, f: np.ndarray, conditions: Conditions
) -> np.ndarray:
    """u0 in these samples. Counted as a part of u, a large one would make a poor G look good.

    The other recipes, and models of earlier releases, keep the paper's measure, which counts it.
    """
    if not (model.origin and model.origin.config["training"]["protocol"] == "solved"):
        return np.zeros(())
    g, mu = conditions
    some = slice(1 if mu is None else None)
    at_rest = Conditions(None if g is None else np.zeros(g.shape), mu)
    return respond(f[some] * (not model.has_kernel), at_rest.of(some))


def evaluate(
    model: GreenModel, data: Dataset, respond: Predictor | None = None
) -> dict[str, float | None]:
    """Both errors, on the test split and net of u0, through the frozen operator that users get."""
    error = np.nan
    if len(data.test.f):
        respond = respond or predictor(model, geometry_for(model, data), loads=data.loads)
        g, mu = data.test_conditions
        boundary = boundary_of(model)
        if g is not None and boundary is not None and data.boundary_points is not None:
            g = moved(g, data.boundary_points, boundary.points)
        f, u = data.test
        offset = offset_in(model, respond, f, Conditions(g, mu))
        error = solution_error(respond(f, Conditions(g, mu)) - offset, u - offset)
    return {
        "solution_error": None if np.isnan(error) else error,
        "kernel_error": kernel_error(model, data),
    }


def response_error(respond: Predictor, data: Dataset) -> float | None:
    """eps_u net of the whole response to no source, that to g included."""
    f, u = data.test
    conditions = data.test_conditions
    if not len(f) or not data.f_varies:
        return None
    rest = respond(np.zeros(f.shape), conditions)
    error = solution_error(respond(f, conditions) - rest, u - rest)
    return None if np.isnan(error) else error
