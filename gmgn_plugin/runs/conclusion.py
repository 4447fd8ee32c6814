"""What is said before a fit, about its data; and what is said and kept after it."""

from dataclasses import replace
from typing import Any

from gmgn_plugin.fitting.candidate import origin_of
from gmgn_plugin.fitting.candidates.base import may_use
from gmgn_plugin.fitting.candidates.which_regression import regressed_kernel
from gmgn_plugin.fitting.conclude import Conclusion
from gmgn_plugin.fitting.cross_validation import cross_validated
from gmgn_plugin.fitting.held_out import LEAST_SAMPLES
from gmgn_plugin.fitting.task import Task
from gmgn_plugin.kernels.regressed.base import Regressed
from gmgn_plugin.kernels.singular import Singular
from gmgn_plugin.models.base import GreenModel
from gmgn_plugin.runs import results
from gmgn_plugin.runs.errors import errors_of
from gmgn_plugin.runs.folder import EXAMPLES, HISTORY, METRICS, RunFolder, write_json
from gmgn_plugin.runs.model_file import MODEL_FILE
from gmgn_plugin.runs.with_memory import add_modes
from gmgn_plugin.survey.local_equation import check_resolution
from gmgn_plugin.uncertainty import diagnostics
from gmgn_plugin.uncertainty.metrics import predictor, response_error
from gmgn_plugin.uncertainty.verdict import advice
from gmgn_problems.dataset import Dataset
from gmgn_problems.errors import log
from gmgn_problems.store import save_dataset, to_tree

EQUATION_POINTS = 500  # that are kept, for the report


def data_warnings(task: Task, data: Dataset, model: GreenModel | None = None) -> list[str]:
    """Without the `model`, those that hold whichever kernel is chosen."""
    survey = task.survey
    data = task.found.steady_data if task.found else data
    warnings = diagnostics.describe_bad_readings(survey.bad_readings, data.train, task.is_guarded)
    if survey.reduction.has_kernel:
        is_regressed = (
            isinstance(model.network, Regressed) if model else bool(regressed_kernel(task))
        )
        warnings += diagnostics.check_sources(survey, is_regressed, _carries_over(task, model))
        warnings += diagnostics.check_smoothness(survey)
    is_unchecked = task.settings.training.offset == "auto" and not survey.reduction.with_offset
    is_a_sweep = "frequency" in data.labels
    if is_unchecked and not (survey.geometry.is_at_sites or is_a_sweep):
        warnings.append(diagnostics.NO_OFFSET)
    warnings += diagnostics.check_axes(data)
    return warnings + check_resolution(survey.wavenumber, survey.geometry)


def _carries_over(task: Task, model: GreenModel | None) -> bool:
    """Whether held-out samples show that G is good; or, before the fit, may yet."""
    if len(task.pairs.f) < LEAST_SAMPLES:
        return False
    if model is None:
        return task.is_guarded
    origin = origin_of(model)
    was_judged = origin.is_solved or origin.left_out_error is not None
    return (
        was_judged and model.trust is not None and model.trust.uncertainty < diagnostics.UNCERTAIN
    )


def notes(task: Task, model: GreenModel | None = None) -> list[str]:
    survey = task.survey
    said = [diagnostics.FLOATING] if survey.floats else []
    is_free = task.is_guarded and task.settings.model.network.power is None
    is_singular = isinstance(model.network, Singular) if model else not regressed_kernel(task)
    if is_free and is_singular and survey.reduction.has_kernel and may_use(task, "singular"):
        said += diagnostics.describe_open_strength(survey)
    return said


def announce(kind: str, messages: list[str]) -> None:
    for message in messages:
        log.warning("%s: %s", kind, message)


def history_of(
    model: GreenModel, task: Task, data: Dataset, conclusion: Conclusion, folder: RunFolder | None
) -> dict[str, Any]:
    """All that metrics.json holds, and the losses. With a folder, it writes the run there."""
    origin = origin_of(model)
    memory = data.memory
    data = task.found.steady_data if task.found else data
    respond = predictor(model, model.geometry, conclusion.summed)
    found = conclusion.estimate
    held_out = None
    if model.has_kernel and not len(data.test.f):
        held_out = cross_validated(model, task, conclusion.missed)
    metrics = errors_of(model, respond, data, task.survey, held_out) | {
        "response_error": response_error(respond, data),
        "kernel_uncertainty": found and found.trust.uncertainty,
        "block_uncertainty": found and found.by_block(model).tolist(),
        "advice": found and advice(found.trust, next(iter(found.sizes)), task.survey),
        "doubts": found and {cause.name: size for cause, size in found.sizes.items()},
        "chosen": results.chosen(model) | {"offset": conclusion.has_offset},
        "noise_level": conclusion.noise,
        "warnings": data_warnings(task, data, model) + conclusion.warnings,
        "notes": notes(task, model),
        "train_seconds": origin.seconds,
    }
    series: dict[str, Any] = {"loss": list(origin.losses)}
    if task.found:
        own, drawn = add_modes(model, task.found, conclusion)
        if task.found.is_apart.any():  # the steady fit's warnings are then of a small part of G
            metrics |= {"warnings": data_warnings(task, data, model), "block_uncertainty": None}
        metrics |= own | {"warnings": own["warnings"] + metrics["warnings"]}
        series |= drawn
    if task.is_guarded and (medium := task.survey.medium):
        series["equation"] = {k: v[:EQUATION_POINTS].tolist() for k, v in medium._asdict().items()}
    if folder:
        first = memory and replace(memory, values=memory.values[:1])  # keeps its name and unit
        examples = to_tree(replace(results.examples(respond, data), memory=first))
        with folder.writing():
            model.save(folder.path / MODEL_FILE)
            save_dataset(examples, folder.path / EXAMPLES, force=True)
            write_json(folder.path / HISTORY, series)
            write_json(folder.path / METRICS, metrics)
    return metrics | series
