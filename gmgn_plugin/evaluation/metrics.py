"""The paper's errors.

eps_u = mean_k |u_k - A f_k| / |u_k|,        eps_G = |G - G_exact| / |G_exact|
"""

import warnings
from collections.abc import Callable

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from gmgn_plugin.models.base import GreenModel
from gmgn_plugin.models.trust import UnfamiliarSourceWarning
from gmgn_plugin.operators.frozen import FrozenOperator
from gmgn_plugin.operators.integrand import dense_values
from gmgn_problems.dataset import Dataset, Pairs
from gmgn_problems.errors import InputError


def sample_errors(predicted: ArrayLike | Tensor, u: ArrayLike | Tensor) -> Tensor:
    """Each sample's relative error; NaN for a sample with no non-zero reading."""
    predicted, u = (torch.as_tensor(v).detach().cpu().double() for v in (predicted, u))
    if predicted.shape != u.shape:
        raise InputError(f"The prediction is shaped {tuple(predicted.shape)}, u {tuple(u.shape)}.")
    norms = u.nan_to_num().flatten(1).norm(dim=1)
    errors = (predicted - u).where(~u.isnan(), 0).flatten(1).norm(dim=1)
    return (errors.nan_to_num(torch.inf, torch.inf) / norms).where(norms > 0, torch.nan)


def solution_error(predicted: ArrayLike | Tensor, u: ArrayLike | Tensor) -> float:
    """The paper's eps_u: the mean over samples of the relative L2 error.

    Missing readings (NaN in `u`) and all-zero samples are left out.
    """
    return float(sample_errors(predicted, u).nanmean())


def predict(apply: Callable[[np.ndarray], np.ndarray], f: np.ndarray) -> np.ndarray:
    """A model or frozen operator on any number of samples, in bounded memory and in silence."""
    with warnings.catch_warnings(action="ignore", category=UnfamiliarSourceWarning):
        return np.concatenate([apply(f[start : start + 64]) for start in range(0, len(f), 64)])


def observed_points(u: Tensor, count: int) -> Tensor:
    """A fixed random choice of the points at which u (sample, channel, point) has a reading."""
    seen = u.isfinite().any(1).any(0).nonzero()[:, 0]
    order = torch.randperm(len(seen), generator=torch.Generator().manual_seed(0))
    return seen[order[:count]].sort().values


def operator_for(model: GreenModel, data: Dataset) -> FrozenOperator:
    """The model frozen on the dataset's geometry."""
    own, theirs = model.geometry, data.geometry
    channels = (data.train.f.shape[1], data.train.u.shape[1])
    if theirs.dim != own.dim or channels != (model.in_channels, model.out_channels):
        raise InputError(
            f"The model is {own.dim}D with {model.in_channels} channel(s) in and "
            f"{model.out_channels} out, but the data are {theirs.dim}D with {channels[0]} and "
            f"{channels[1]}. Give data of the system that it learned."
        )
    if own.has_points_of(theirs):
        return model.freeze()
    grids = theirs.as_arguments()
    if theirs.sensors is not None:
        raise InputError("The data's sensors or grid are not the model's. Give u on a grid.")
    return model.freeze(
        **{key: grids[key] for key in ("coordinates", "output_coordinates", "mask")}
    )


@torch.no_grad()
def kernel_error(model: GreenModel, data: Dataset) -> float | None:
    if data.kernel is None:
        return None
    sources, inside = data.geometry.sources, data.geometry.sources.inside
    x, y = data.geometry.outputs.points[data.kernel.rows], sources.points[inside]
    learned = dense_values(model.kernel, torch.tensor(x), torch.tensor(y)).numpy()
    exact = data.kernel.values.reshape(*data.kernel.values.shape[:3], -1)[..., inside]
    error = np.moveaxis(learned, 1, -1) - exact
    if data.kernel.singular:
        off_diagonal = (x[:, None] != y).any(-1)[:, None, None]
        error, exact = error * off_diagonal, exact * off_diagonal
    return float(np.linalg.norm(error) / np.linalg.norm(exact))


def evaluate(
    model: GreenModel, data: Dataset, operator: FrozenOperator | None = None
) -> dict[str, float | None]:
    """Both errors, on the test split, through the frozen operator that users get."""
    error = np.nan
    if len(data.test.f):
        predicted = predict(operator or operator_for(model, data), data.test.f)
        error = solution_error(predicted, data.test.u)
    return {
        "solution_error": None if np.isnan(error) else error,
        "kernel_error": kernel_error(model, data),
    }


def response_error(model: GreenModel, operator: FrozenOperator, pairs: Pairs) -> float | None:
    """eps_u net of the offset, which could otherwise make a poor kernel look good."""
    if not len(pairs.f):
        return None
    offset = model.offset.cpu().double().numpy()
    error = solution_error(predict(operator, pairs.f) - offset, pairs.u - offset)
    return None if np.isnan(error) else error
