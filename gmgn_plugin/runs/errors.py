"""A run's error in u beside its rivals', on the same held-out readings and net of the offset."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gmgn_plugin.fitting.held_out import HeldOut
from gmgn_plugin.models.base import GreenModel
from gmgn_plugin.survey.survey import Survey
from gmgn_plugin.uncertainty.metrics import (
    Predictor,
    evaluate,
    offset_in,
    pooled_error,
    solution_error,
)
from gmgn_plugin.uncertainty.rivals import RIDGE, RIVALS, Rival
from gmgn_problems.boundary_data import channel_peaks
from gmgn_problems.dataset import Dataset, Pairs
from gmgn_problems.spaces import Geometry


def errors_of(
    model: GreenModel, respond: Predictor, data: Dataset, survey: Survey, held_out: HeldOut | None
) -> dict[str, Any]:
    """On the test split; or, if there is none, on the training samples that were `held_out`."""
    errors: dict[str, Any] = evaluate(model, data, respond)
    rivals = {}
    if len(data.test.f):
        rivals = _on_the_test_split(model, respond, data)
    elif held_out:
        offset = model.offset.cpu().numpy() if survey.reduction.is_plain else 0
        errors["solution_error"] = held_out.error
        u = np.where(held_out.is_judged, survey.pairs.u, np.nan)
        found = _predictions(RIVALS, survey.pairs, data.geometry, held_out.folds)
        truth = np.concatenate([u[fold] for fold in held_out.folds]) - offset
        rivals = {name: pooled_error(guess - offset, truth) for name, guess in found.items()}
    rivals = {name: error for name, error in rivals.items() if np.isfinite(error)}
    return errors | {
        "cross_validated": not len(data.test.f) and held_out is not None,
        "least_squares_error": rivals.get(RIDGE),
        "rivals": rivals,
    }


def _on_the_test_split(model: GreenModel, respond: Predictor, data: Dataset) -> dict[str, float]:
    """No rival follows a parameter. Ridge regression takes g as more of the source."""
    if data.train_conditions.mu is not None:
        return {}
    pairs = Pairs(*map(np.concatenate, zip(data.train, data.test, strict=True)))
    rivals = RIVALS
    if (g := data.train_conditions.g) is not None:
        rivals = {RIDGE: RIVALS[RIDGE]}
        inputs = [np.concatenate([g, data.test_conditions.g]) / channel_peaks(g)]  # type: ignore[list-item]
        inputs += [pairs.f / np.abs(data.train.f).max()] if data.f_varies else []
        pairs = Pairs(np.hstack([v.reshape(len(v), -1) for v in inputs])[:, None], pairs.u)
    is_test = np.arange(len(pairs.f)) >= len(data.train.f)
    offset = offset_in(model, respond, data.test.f[:1], data.test_conditions.of(slice(1)))
    found = _predictions(rivals, pairs, data.geometry, [is_test])
    truth = data.test.u - offset
    return {name: solution_error(guess - offset, truth) for name, guess in found.items()}


def _predictions(
    rivals: dict[str, Rival], pairs: Pairs, geometry: Geometry, folds: Sequence[np.ndarray]
) -> dict[str, np.ndarray]:
    """Of each fold in turn, from all other samples; by the rivals that apply."""
    predictions = {}
    for name, fit in rivals.items():
        predictors = [fit(pairs.of(~fold), geometry) for fold in folds]
        found = [p(pairs.f[fold]) for p, fold in zip(predictors, folds, strict=True) if p]
        if len(found) == len(folds):
            predictions[name] = np.concatenate(found)
    return predictions
