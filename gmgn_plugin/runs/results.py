"""What a finished run keeps besides its model."""

import dataclasses
from typing import Any

import numpy as np

from gmgn_plugin.evaluation.least_squares import fit_least_squares
from gmgn_plugin.evaluation.metrics import (
    evaluate,
    predict,
    response_error,
    sample_errors,
    solution_error,
)
from gmgn_plugin.evaluation.verdict import advice
from gmgn_plugin.models.base import GreenModel
from gmgn_plugin.operators.frozen import FrozenOperator
from gmgn_problems.dataset import Dataset, Pairs


def summarise(model: GreenModel, operator: FrozenOperator, data: Dataset) -> dict[str, Any]:
    """The errors, beside the least-squares baseline's, and what the recipe chose."""
    baseline = fit_least_squares(data.train) if len(data.test.f) else None
    error = solution_error(baseline(data.test.f), data.test.u) if baseline else np.nan
    settings, network = model.integral.sum.settings, model.network
    return evaluate(model, data, operator) | {
        "response_error": response_error(model, operator, data.test),
        "kernel_uncertainty": model.trust.uncertainty if model.trust else None,
        "advice": advice(model.trust) if model.trust else None,
        "least_squares_error": None if np.isnan(error) else error,
        "chosen": {
            "levels": settings.levels,
            "correction_range": settings.correction_range,
            "p": model.p,
            "kernel": model.kernel_name,
            "quadrature": model.quadrature_name,
            "features": list(network.features),
            "symmetric": network.symmetric,
            "self_term": network.self_term,
            "offset": bool(model.offset.any()),
        },
    }


def examples(model: GreenModel, operator: FrozenOperator, data: Dataset) -> Dataset:
    """The dataset cut down to what a report draws: the best, median and worst test pairs."""
    test = data.test
    if len(test.f):
        errors = sample_errors(predict(operator, test.f), test.u).numpy()
        order = np.argsort(errors)[: max(1, np.isfinite(errors).sum())]
        test = Pairs(*(part[order[[0, len(order) // 2, -1]]] for part in test))
    return dataclasses.replace(data, train=Pairs(*(part[:1] for part in data.train)), test=test)
