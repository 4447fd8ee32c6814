"""What a finished run keeps besides its model."""

import dataclasses
from typing import Any

import numpy as np

from gmgn_plugin.kernels.base import Kernel
from gmgn_plugin.kernels.series import Series
from gmgn_plugin.kernels.singularities.naming import power_in_words
from gmgn_plugin.models.base import GreenModel
from gmgn_plugin.uncertainty.metrics import Predictor, sample_errors
from gmgn_problems.dataset import Dataset, Pairs


def chosen(model: GreenModel) -> dict[str, Any]:
    """What the recipe chose."""
    if not model.has_kernel:
        return {"kernel": None}
    network = model.network
    return {
        "levels": model.levels,
        "correction_range": model.correction_range,
        "p": model.p,
        "kernel": model.kernel_name,
        "quadrature": model.quadrature_name,
        "loads": model.loads,
        "features": list(network.features),
        "symmetric": network.symmetric,
        "self_term": network.self_term,
        "singularity": _singularity_in_words(network),
    }


def _singularity_in_words(network: Kernel) -> str | None:
    if isinstance(network, Series) and network.is_singular:
        return power_in_words(network.exponent)
    if network.singular_power is None:
        return None
    return power_in_words(network.singular_power)


def examples(respond: Predictor, data: Dataset) -> Dataset:
    """The dataset cut down to what a report draws: the best, median and worst test pairs."""
    shown = np.zeros(0, int)
    if len(data.test.f):
        errors = sample_errors(respond(data.test.f, data.test_conditions), data.test.u).numpy()
        order = np.argsort(errors)[: max(1, np.isfinite(errors).sum())]
        shown = order[[0, len(order) // 2, -1]]
    return dataclasses.replace(
        data,
        train=Pairs(*(part[:1] for part in data.train)),
        test=Pairs(*(part[shown] for part in data.test)),
        train_conditions=data.train_conditions.of(slice(1)),
        test_conditions=data.test_conditions.of(shown),
    )
