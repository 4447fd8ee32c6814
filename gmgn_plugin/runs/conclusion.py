"""What is said before a fit, about its data; and what is said and kept after it."""

from typing import Any

from gmgn_plugin.fitting.candidate import origin_of
from gmgn_plugin.fitting.candidates.base import may_use
from gmgn_plugin.fitting.conclude import Conclusion
from gmgn_plugin.fitting.task import Task
from gmgn_plugin.models.base import GreenModel
from gmgn_plugin.runs import results
from gmgn_plugin.runs.folder import EXAMPLES, HISTORY, METRICS, RunFolder, write_json
from gmgn_plugin.runs.model_file import MODEL_FILE
from gmgn_plugin.survey.local_equation import check_resolution
from gmgn_plugin.uncertainty import diagnostics
from gmgn_plugin.uncertainty.metrics import predictor
from gmgn_plugin.uncertainty.verdict import advice
from gmgn_problems.dataset import Dataset
from gmgn_problems.errors import log
from gmgn_problems.store import save_dataset, to_tree

EQUATION_POINTS = 500  # that are kept, for the report


def data_warnings(task: Task, data: Dataset) -> list[str]:
    survey = task.survey
    warnings = diagnostics.describe_bad_readings(survey.bad_readings, data.train, task.is_guarded)
    if survey.reduction.has_kernel:
        warnings += diagnostics.check_sources(survey) + diagnostics.check_smoothness(survey)
    return warnings + check_resolution(survey.wavenumber, survey.geometry)


def notes(task: Task) -> list[str]:
    survey = task.survey
    said = []
    if task.settings.training.offset == "auto" and not survey.reduction.with_offset:
        said.append(diagnostics.NO_OFFSET)
    is_free = task.is_guarded and task.settings.model.network.power is None
    if is_free and survey.reduction.has_kernel and may_use(task, "singular"):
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
    respond = predictor(model, model.geometry, conclusion.summed)
    found = conclusion.estimate
    metrics = results.summarise(model, respond, data) | {
        "advice": found and advice(found.trust, next(iter(found.sizes))),
        "doubts": found and {cause.name: size for cause, size in found.sizes.items()},
        "chosen": results.chosen(model) | {"offset": conclusion.has_offset},
        "noise_level": conclusion.noise,
        "warnings": data_warnings(task, data) + conclusion.warnings,
        "notes": notes(task),
        "train_seconds": origin.seconds,
    }
    series: dict[str, Any] = {"loss": list(origin.losses)}
    if task.is_guarded and (medium := task.survey.medium):
        series["equation"] = {k: v[:EQUATION_POINTS].tolist() for k, v in medium._asdict().items()}
    if folder:
        examples = to_tree(results.examples(respond, data))
        with folder.writing():
            model.save(folder.path / MODEL_FILE)
            save_dataset(examples, folder.path / EXAMPLES, force=True)
            write_json(folder.path / HISTORY, series)
            write_json(folder.path / METRICS, metrics)
    return metrics | series
