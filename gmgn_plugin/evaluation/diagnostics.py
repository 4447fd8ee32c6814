"""Warnings, in plain words, that the learned kernel cannot be trusted."""

import numpy as np
import torch
from scipy.spatial import KDTree
from torch import Tensor

from gmgn_plugin.evaluation import sum_error
from gmgn_plugin.evaluation.metrics import predict
from gmgn_plugin.evaluation.noise import noise_level
from gmgn_plugin.models.base import GreenModel
from gmgn_plugin.models.calibration import channel_scales
from gmgn_plugin.models.green_mgnet import GreenMGNet
from gmgn_plugin.operators.frozen import FrozenOperator
from gmgn_problems.dataset import Dataset

SAMPLES = 400
# By dimension: forcings that span fewer directions leave much of G open.
ENOUGH_DIRECTIONS = {1: 19, 2: 30, 3: 30}
NONLINEAR_SHARE, POOR_FIT = 3e-3, 3e-2
# By dimension: below this, MLMI's error is no reason to distrust a result.
NEGLIGIBLE_ERROR = {1: 2e-4, 2: 1e-3, 3: 1e-3}


def _scaled_pairs(data: Dataset) -> tuple[Tensor, Tensor, np.ndarray]:
    """Some training pairs inside the domain, with channels of unit size, and where u is."""
    geometry = data.geometry
    f, u = (torch.tensor(part[:SAMPLES].astype(float)).flatten(2) for part in data.train)
    seen = u.isfinite().any(1).any(0).numpy() & geometry.outputs.inside
    f, u = f[:, :, torch.tensor(geometry.sources.inside)], u[:, :, torch.tensor(seen)]
    return f / channel_scales(f), u / channel_scales(u), geometry.outputs.points[seen]


def check_data(data: Dataset) -> list[str]:
    f, u, points = _scaled_pairs(data)
    f = (f - f.mean(0)).flatten(1)
    squares, combinations = torch.linalg.eigh(f @ f.T)
    strengths = (squares / squares[-1]).clamp(min=0).sqrt().nan_to_num()
    warnings = []
    rank = int((strengths > 1e-6).sum())
    if rank < min(ENOUGH_DIRECTIONS[data.geometry.dim], f.shape[1] // 2):
        warnings.append(
            f"The forcings span only {rank} independent directions, too few to determine the "
            "kernel. Predictions for similar forcings may be good while G itself is wrong. "
            "Add more samples, or rougher and more varied forcings."
        )
    share = _nonlinear_share(strengths, combinations, u, points)
    if share > NONLINEAR_SHARE:
        warnings.append(
            "The data do not look linear: combinations of the samples in which f cancels still "
            f"leave a smooth response, {share:.1%} of a typical u. No Green's function fits a "
            "nonlinear system. Use smaller forcings, or check that only f varies between samples."
        )
    return warnings


def _nonlinear_share(
    strengths: Tensor, combinations: Tensor, u: Tensor, points: np.ndarray
) -> float:
    """Where f cancels, a linear system leaves only noise, which differs from point to point."""
    if len(points) < 8 or not strengths.any():
        return 0
    neighbours = torch.tensor(KDTree(points).query(points, range(1, 9))[1][:, 1:])
    filled = u
    for nearby in neighbours.T:
        filled = filled.where(filled.isfinite(), u[:, :, nearby])
    filled = (filled - filled.nanmean(0)).nan_to_num()
    mixed = torch.tensordot(combinations.T, filled, 1)
    sizes = mixed.flatten(1).norm(dim=1)
    gain = (sizes / strengths)[strengths > 1e-2].max()
    cancelling = strengths < 1e-4
    if cancelling.sum() < 4:  # too few samples to tell
        return 0
    left = mixed[cancelling]
    smooth = (left * left[:, :, neighbours[:, 0]]).sum()
    explained = (30 * gain * strengths[cancelling]).square().sum()
    if smooth < 0.6 * left.square().sum() or smooth < explained:
        return 0
    return float((smooth / len(left) / sizes.square().mean()).sqrt())


def check_fit(model: GreenModel, operator: FrozenOperator, data: Dataset) -> list[str]:
    warnings = []
    split, pairs = (
        ("test", data.test) if np.isfinite(data.test.u).any() else ("training", data.train)
    )
    _, u = model.checked_pairs(pairs.f[:SAMPLES], pairs.u[:SAMPLES])
    residual = torch.tensor(predict(operator, pairs.f[:SAMPLES])).flatten(2) - u
    # By channel, and net of the offset: either could hide a poor kernel.
    response = (u - model.offset.cpu().flatten(1)).square().nansum((0, 2))
    errors = (residual.square().nansum((0, 2)) / response).sqrt()
    error = float(errors.where(response > 0, 0).max())
    if error > max(POOR_FIT, 1.5 * noise_level(u / channel_scales(u))):
        warnings.append(
            f"The fit is poor: it misses {error:.1%} of the response on the {split} samples. "
            "Train for longer (training.steps), add samples, or check that the system is linear "
            "and that f and u are paired correctly."
        )
    if isinstance(model, GreenMGNet) and model.levels:
        measured = sum_error.measure(model, data.train, operator)
        if measured.limiting and measured.mlmi > NEGLIGIBLE_ERROR[data.geometry.dim]:
            warnings.append(
                f"MLMI's own error, {measured.mlmi:.1e} against the dense sum, limits the fit "
                f"({measured.fit:.1e}). Widen model.correction_range from "
                f"{model.correction_range}, or lower model.levels from {model.levels}."
            )
    return warnings
