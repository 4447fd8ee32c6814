"""The error of u on new samples, for data that have no test split."""

import numpy as np
import torch

from gmgn_plugin.fitting import trials
from gmgn_plugin.fitting.candidate import Candidate, Parts, origin_of
from gmgn_plugin.fitting.held_out import LEAST_SAMPLES, HeldOut, folds_of
from gmgn_plugin.fitting.task import Task
from gmgn_plugin.fitting.watched_descent import left_out_of
from gmgn_plugin.models.base import GreenModel
from gmgn_plugin.uncertainty.metrics import pooled_error


@torch.no_grad()
def cross_validated(model: GreenModel, task: Task, missed: np.ndarray | None) -> HeldOut | None:
    """`missed` is what a regression has found already. None if no sample was ever left out.

    A solve is repeated without each fold. A network was judged once, before its last steps.
    """
    origin = origin_of(model)
    pairs = task.pairs
    numbers = folds_of(task)
    folds = [numbers == number for number in np.unique(numbers)]
    is_solve_alone = origin.is_solved and task.settings.training.steps is None
    if missed is None and is_solve_alone and len(pairs.f) >= LEAST_SAMPLES:
        missed = np.empty(pairs.u.shape)
        for fold in folds:
            fitted = trials.solved(task.on(pairs.of(~fold)), Candidate("", Parts.of(model)))[0]
            left = pairs.u - fitted.integrate(torch.tensor(pairs.f)).numpy()
            missed[fold] = left[fold] - np.nanmean(left[~fold], 0) * bool(model.offset.any())
    if missed is not None and np.isfinite(missed).any():
        is_judged = np.isfinite(missed)
        net = np.where(is_judged, pairs.u - model.offset.cpu().numpy(), np.nan)
        return HeldOut(pooled_error(net - missed, net), folds, is_judged)
    if origin.left_out_error is None:
        return None
    return HeldOut(origin.left_out_error, [left_out_of(pairs)], np.isfinite(pairs.u))
