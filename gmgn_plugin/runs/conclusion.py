"""What is said before a fit, about its data; and after it, about its model."""

from typing import Any, NamedTuple

from gmgn_plugin.evaluation import diagnostics, outliers
from gmgn_plugin.evaluation.metrics import Predictor, predictor
from gmgn_plugin.evaluation.residuals import residuals_of
from gmgn_plugin.evaluation.wavenumber import check_resolution
from gmgn_plugin.models.system.model import Model
from gmgn_plugin.operators.frozen import FrozenOperator
from gmgn_plugin.runs import results
from gmgn_plugin.training.fit import Fit, Task
from gmgn_plugin.training.recipes import RECIPES
from gmgn_plugin.training.system.completion import complete
from gmgn_problems.dataset import Dataset
from gmgn_problems.errors import log


class Outcome(NamedTuple):
    model: Model
    respond: Predictor
    operator: FrozenOperator | None  # a plain model frozen
    metrics: dict[str, Any]
    losses: list[float]


def check_data(data: Dataset, task: Task) -> list[str]:
    """The warnings, which are logged too."""
    readings = outliers.bad_readings(data.train, data.geometry)
    left_out = RECIPES[task.settings.training.protocol].guards
    warnings = diagnostics.describe_bad_readings(readings, data.train, left_out)
    for note in _notes(task):
        log.warning("Note: %s", note)
    if task.has_kernel:
        f = task.reduction.real_sources if task.reduction else data.train.f
        warnings += diagnostics.check_sources(f, data.geometry, _has_offset(task))
    return _announced(warnings + check_resolution(task.wavenumber, data.geometry))


def conclude(fit: Fit, data: Dataset, warnings: list[str]) -> Outcome:
    """`warnings` are those of `check_data`."""
    task, reduction, losses = fit.task, fit.task.reduction, fit.losses
    model: Model = fit.model
    core, operator, noise, found = None, None, None, []
    chosen: dict[str, Any] = {"kernel": None}
    if task.has_kernel:
        core, residuals = fit.model, residuals_of(fit.model, task.pairs)
        operator, noise, chosen = core.freeze(), residuals.noise, results.chosen(core)
        operator.check_sources_with(None)
        origins = reduction.origins if reduction else None
        found = diagnostics.check_fit(core, operator, task.pairs, residuals, origins)
    if reduction:
        completed = complete(reduction, core, operator)
        model, chosen["offset"] = completed.model, completed.has_offset
        found, losses = found + completed.warnings, losses or [1.0, completed.held_out_error]
    respond = predictor(model, model.geometry, operator)
    metrics = results.summarise(model, respond, data) | {
        "chosen": chosen,
        "noise_level": noise,
        "warnings": warnings + _announced(found),
        "notes": _notes(task),
    }
    return Outcome(model, respond, None if reduction else operator, metrics, losses)


def _has_offset(task: Task) -> bool:
    return (task.reduction or task).with_offset


def _notes(task: Task) -> list[str]:
    is_assumed = task.settings.training.offset == "auto" and not _has_offset(task)
    return [diagnostics.NO_OFFSET] if is_assumed else []


def _announced(warnings: list[str]) -> list[str]:
    for warning in warnings:
        log.warning("Warning: %s", warning)
    return warnings
