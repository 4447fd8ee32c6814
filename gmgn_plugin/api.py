"""Training in one call."""

import dataclasses
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import torch
import xarray as xr

from gmgn_plugin.config.compose import make_config, with_nulls_filled
from gmgn_plugin.config.settings import Settings, typed
from gmgn_plugin.devices import chosen_device, join_ranks, watching_memory
from gmgn_plugin.evaluation import outliers
from gmgn_plugin.evaluation.coverage import offset_is_determined
from gmgn_plugin.evaluation.wavenumber import wavenumber
from gmgn_plugin.models.calibration import needs_double_precision
from gmgn_plugin.models.system.model import GreenSystem, Model
from gmgn_plugin.module import full_precision
from gmgn_plugin.operators.frozen import FrozenOperator
from gmgn_plugin.ranks import on_first_rank, rank_and_count
from gmgn_plugin.report.page import write_report
from gmgn_plugin.report.runs import Run
from gmgn_plugin.runs import results
from gmgn_plugin.runs.conclusion import check_data, conclude
from gmgn_plugin.runs.config_file import Config
from gmgn_plugin.runs.folder import (
    EXAMPLES,
    HISTORY,
    METRICS,
    REPORT,
    RunFolder,
    read_json,
    write_json,
)
from gmgn_plugin.runs.model_file import MODEL_FILE, load_model
from gmgn_plugin.runs.upgrades import read_config
from gmgn_plugin.training.fit import Task
from gmgn_plugin.training.recipes import MOST_STEPS, MOST_STEPS_ON_TRIANGLES, RECIPES
from gmgn_plugin.training.system.completion import complete
from gmgn_plugin.training.system.reduction import Reduction, is_system
from gmgn_plugin.training.trainer import LESS_MEMORY, Trainer
from gmgn_problems.dataset import Dataset
from gmgn_problems.errors import Diverged, InputError, log
from gmgn_problems.loading import as_dataset
from gmgn_problems.store import save_dataset, to_tree


def train(
    data: str | Path | xr.DataTree | np.ndarray | torch.Tensor,
    u: np.ndarray | torch.Tensor | None = None,
    *,
    overrides: Sequence[str] = (),
    out: str | Path | None = None,
    config: str | Path | None = None,
    resume: bool = False,
    force: bool = False,
    progress: bool = True,
) -> tuple[Model, dict[str, Any]]:
    """Learn a Green's function, as ``gmgn train`` does.

    Parameters
    ----------
    data
        A problem's name, a file or a dataset; or the sources f, as an array (samples, *grid).
    u
        The responses, if `data` holds only the sources.
    overrides : list of str
        Hydra overrides, such as ``["model=gl", "training.steps=500"]``.
    out : path, optional
        A run folder to write, with checkpoints. Without it nothing is written.
    config : path, optional
        A YAML file of settings, such as a run's config.yaml. `overrides` come after it.
    resume : bool
        Continue the run in `out`.
    force : bool
        Replace the run in `out`.
    progress : bool
        Show a progress bar.

    Returns
    -------
    model : GreenMGNet or GreenLearning
        Or a `GreenSystem` around one, for complex data and data with `g` or `mu`.
    history : dict
        All that metrics.json holds, and under "loss" the loss of every step.
    """
    if resume and out is None:
        raise InputError("There is nothing to resume without a run folder. Give `out`.")
    overrides = [overrides] if isinstance(overrides, str) else overrides
    base = read_config(Path(config)) if config else None
    dataset = as_dataset(data, u)
    dataset.require_signal()
    join_ranks()
    folder = RunFolder(Path(out), resume, force) if out is not None else None
    with ExitStack() as stack:

        def prepare() -> tuple[Config, dict[str, Any] | None]:
            saved = folder.locate() if folder else None
            settled = config_for(dataset, overrides, base or saved)
            if folder and saved:
                stack.enter_context(folder.locked())
                fingerprint = _as_configured(dataset, settled).fingerprint()
                return settled, folder.resumed_state(settled, fingerprint)
            return settled, None

        settled, checkpoint = on_first_rank(prepare)
        dataset = _as_configured(dataset, settled)
        task = task_for(dataset, settled)
        if folder and resume and checkpoint is None:
            model, history = on_first_rank(_already_finished, folder)
            return model.to(task.device), history
        trainer = Trainer(task, checkpoint)
        if folder and not resume:

            def start() -> None:
                stack.enter_context(folder.locked())
                folder.start(settled, dataset, trainer.checkpoint())

            on_first_rank(start)
        first = rank_and_count()[0] == 0
        stack.enter_context(watching_memory(LESS_MEMORY))
        stack.enter_context(full_precision(task.device))  # for the backward passes too
        return _run(trainer, dataset, folder if first else None, progress and first)


def config_for(data: Dataset, overrides: Sequence[str] = (), base: Config | None = None) -> Config:
    """The config, with the nulls filled in that depend on the data's size alone."""
    config = make_config(overrides, base)
    settings: Settings = typed(config)
    recipe = RECIPES[settings.training.protocol]
    return with_nulls_filled(config, recipe.defaults(settings, data.geometry, len(data.train.f)))


def _as_configured(data: Dataset, config: Config) -> Dataset:
    data = data.without_constant_conditions()
    if config["training"]["true_domain"]:
        return data
    return dataclasses.replace(data, geometry=data.geometry.without_extent())


def task_for(data: Dataset, config: Config) -> Task:
    settings: Settings = typed(config)
    is_on_triangles = data.geometry.mesh is not None and data.geometry.dim == 2
    most = MOST_STEPS_ON_TRIANGLES if is_on_triangles else MOST_STEPS[data.geometry.dim]
    steps = settings.training.steps or most
    pairs, geometry, offset = data.train, data.geometry, settings.training.offset
    guards = RECIPES[settings.training.protocol].guards
    if guards:
        pairs = outliers.without(pairs, outliers.bad_readings(pairs, geometry))
    reduction = Reduction.of(data, pairs, offset) if is_system(data) else None
    if reduction:
        pairs, with_offset, waves = reduction.for_core(), False, reduction.wavenumber()
    else:
        with_offset = offset_is_determined(pairs.f, geometry) if offset == "auto" else bool(offset)
        waves = wavenumber(pairs, geometry)
    f, u = (torch.tensor(part[:64].astype(float)).flatten(2) for part in pairs)
    in_double = guards and settings.model.precision == "float32"
    in_double = in_double and needs_double_precision(f, u, geometry.sources.volumes.sum())
    device = chosen_device(settings.training.device)
    return Task(pairs, geometry, settings, device, steps, with_offset, in_double, waves, reduction)


def _run(
    trainer: Trainer, data: Dataset, folder: RunFolder | None, progress: bool
) -> tuple[Model, dict[str, Any]]:
    task = trainer.fit.task
    warnings = on_first_rank(check_data, data, task)
    try:
        core = trainer.run(progress, folder.save_checkpoint if folder else None)
    except Diverged as error:
        if task.reduction:
            error.model = complete(task.reduction, error.model, error.model.freeze()).model
        if folder:
            error.model.save(folder.path / MODEL_FILE)
            error.args = (f"{error} The last good weights are in {folder.path / MODEL_FILE}.",)
        raise
    system, history = on_first_rank(_conclude, trainer, data, warnings, folder)
    return system.to(task.device) if system else core, history


def _conclude(
    trainer: Trainer, data: Dataset, warnings: list[str], folder: RunFolder | None
) -> tuple[GreenSystem | None, dict[str, Any]]:
    """The system that the trained model is the core of, if it is; and the history."""
    outcome = conclude(trainer.fit, data, warnings)
    model, losses = outcome.model, outcome.losses
    metrics = outcome.metrics | {"train_seconds": trainer.seconds}
    if folder:
        examples = to_tree(results.examples(outcome.respond, data))
        with folder.writing():
            model.save(folder.path / MODEL_FILE)
            save_dataset(examples, folder.path / EXAMPLES, force=True)
            write_json(folder.path / HISTORY, {"loss": losses})
            write_json(folder.path / METRICS, metrics)
            _publish(folder, outcome.operator)
    return model if isinstance(model, GreenSystem) else None, metrics | {"loss": losses}


def _publish(folder: RunFolder, operator: FrozenOperator | None = None) -> None:
    folder.publish()
    if not (folder.path / REPORT).exists():
        write_report(Run(folder.path, operator), folder.path / REPORT)


def _already_finished(folder: RunFolder) -> tuple[Model, dict[str, Any]]:
    log.warning("This run had already finished.")
    _publish(folder)
    metrics, history = (read_json(folder.path / n) for n in (METRICS, HISTORY))
    return load_model(folder.path), metrics | history
