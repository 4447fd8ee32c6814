"""Fitting: in one call, or in the open as `design`, any loop and `finish`."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
import xarray as xr
from torch import nn
from tqdm import tqdm

from gmgn_plugin.compat.upgrades import read_config
from gmgn_plugin.config.compose import make_config, with_nulls_filled
from gmgn_plugin.config.file import Config
from gmgn_plugin.config.settings import typed
from gmgn_plugin.devices import chosen_device, from_the_host, join_ranks, watching_memory
from gmgn_plugin.fitting.candidate import Parts, build, origin_of, restored, snapshot
from gmgn_plugin.fitting.candidates.earlier import require_same_domain
from gmgn_plugin.fitting.choose import tried_for_the_first_rank
from gmgn_plugin.fitting.conclude import complete, conclude, ready_for_any_loop
from gmgn_plugin.fitting.losses.sampled import unwrapped
from gmgn_plugin.fitting.progress import Progress
from gmgn_plugin.fitting.task import (
    KNOWN_TASKS,
    Task,
    as_configured,
    dataset_of,
    model_setting,
    require_same_terms,
    task_for,
)
from gmgn_plugin.models.base import GreenModel
from gmgn_plugin.models.origin import Origin
from gmgn_plugin.module import full_precision
from gmgn_plugin.operators.frozen import FrozenOperator
from gmgn_plugin.ranks import on_first_rank, rank_and_count
from gmgn_plugin.recipes import LESS_MEMORY, RECIPES, Recipe, recipe_for
from gmgn_plugin.report.page import write_report
from gmgn_plugin.report.runs import Run
from gmgn_plugin.runs.conclusion import announce, data_warnings, history_of, notes
from gmgn_plugin.runs.folder import (
    EVENTS,
    HISTORY,
    METRICS,
    REPORT,
    RunFolder,
    read_json,
    require_inputs_kept,
)
from gmgn_plugin.runs.logs import opened_logs, require_logs
from gmgn_plugin.runs.model_file import MODEL_FILE, load_model
from gmgn_problems.dataset import Dataset
from gmgn_problems.errors import Diverged, InputError, log
from gmgn_problems.progress import TIMED, phase, ticking


@from_the_host
def design(data: Any, overrides: Sequence[str] = ()) -> GreenModel:
    """Choose, scale and start a model for these data, to be trained in any loop.

    It has the weights of the trial that won. With several ranks, all of them must call this.

    Parameters
    ----------
    data
        A problem's name, a store, a file, a dataset, or the tuple of arrays (f, u).
    overrides : list of str
        Hydra overrides, such as ``["model=gl", "model.network.width=32"]``.

    Returns
    -------
    physicsnemo.Module
        Called as ``model(f)``, with ``g=`` and ``mu=`` if the data have those.

    Examples
    --------
    >>> import torch
    >>> from gmgn_plugin import design
    >>> model = design("poisson1d")
    >>> model(torch.ones(4, 1, 513)).shape
    torch.Size([4, 1, 513])
    """
    if isinstance(data, np.ndarray | torch.Tensor):
        raise InputError("Give the arrays as one tuple: design((f, u)).")
    dataset = dataset_of(data)
    config = config_for(dataset, overrides)
    dataset = as_configured(dataset, config)
    with phase("surveying the pairs", _is_first_rank()):
        task = Task.of(dataset, config)
    choosing = phase("choosing a model", _is_first_rank())
    with choosing, watching_memory(LESS_MEMORY), full_precision(task.device):
        model = _design(task, dataset, recipe_for(task), Progress())
        ready_for_any_loop(model, task)
    KNOWN_TASKS[model] = task
    return model


@from_the_host
def finish(
    model: nn.Module, data: Any, out: str | Path | None = None, *, force: bool = False
) -> dict[str, Any]:
    """After any loop: solve for what is linear, fit the other terms, and estimate G's error.

    It changes the model in place. One rank may call it, or all; only the first writes.

    Parameters
    ----------
    model : Module
        What `design` gave, or a `GreenMGNet` or `GreenLearning`, also if DDP wraps it.
    data
        As for `design`.
    out : path, optional
        A run folder to write, which ``gmgn predict``, ``evaluate`` and ``report`` take.
    force : bool
        Replace the run in `out`.

    Returns
    -------
    dict
        The history, as from `train`. Its "loss" has only the steps that `design` took.

    Examples
    --------
    >>> from gmgn_plugin import design, finish
    >>> model = design("poisson1d")  # any loop may train it here
    >>> history = finish(model, "poisson1d")
    >>> history["kernel_uncertainty"] < 1e-5
    True
    """
    bare = unwrapped(model)
    is_known = bare in KNOWN_TASKS
    task, dataset = task_for(bare, data)
    if not is_known:
        _announce_data(task, dataset)
    bare.origin = bare.origin or Origin(task.config)
    folder = None
    with ExitStack() as stack:
        if out is not None and _is_first_rank():
            require_inputs_kept(out, [data])
            folder = RunFolder(Path(out), resume=False, force=force)
            stack.enter_context(folder.locked())
            folder.start(task.config, dataset, {})
        stack.enter_context(watching_memory(LESS_MEMORY))
        stack.enter_context(full_precision(task.device))
        stack.enter_context(phase("finishing", _is_first_rank()))
        history = _finish(bare, task, dataset, Progress({"seconds": bare.origin.seconds}), folder)
    del KNOWN_TASKS[bare]
    return history


@from_the_host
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
    start: str | Path | None = None,
) -> tuple[GreenModel, dict[str, Any]]:
    """Learn a Green's function, as ``gmgn train`` does: `design`, steps on `SampledLoss`, `finish`.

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
    start : path, optional
        A run on the same domain, whose model to continue from on these pairs.

    Returns
    -------
    model : GreenMGNet or GreenLearning
        Or a `GreenSystem`, for complex data and data with `g` or `mu`.
    history : dict
        All that metrics.json holds, and under "loss" the loss of every step.

    Examples
    --------
    >>> from gmgn_plugin import train
    >>> model, history = train("poisson1d")
    >>> history["kernel_error"] < 1e-5, history["warnings"]
    (True, [])
    """
    if resume and out is None:
        raise InputError("There is nothing to resume without a run folder. Give `out`.")
    base = read_config(Path(config)) if config else None
    dataset = dataset_of(data, u)
    join_ranks()
    if out is not None and force:
        require_inputs_kept(out, [data, u, start, start and Path(start) / MODEL_FILE])
    folder = RunFolder(Path(out), resume, force) if out is not None else None
    with ExitStack() as stack:

        def prepare() -> tuple[Config, dict[str, Any] | None]:
            saved = folder.locate() if folder else None
            settled = config_for(dataset, overrides, base or saved)
            if folder and saved:
                stack.enter_context(folder.locked())
                fingerprint = as_configured(dataset, settled).fingerprint()
                return settled, folder.resumed_state(settled, fingerprint)
            return settled, {"start": start and str(Path(start).resolve())}

        settled, state = on_first_rank(prepare)
        dataset = as_configured(dataset, settled)
        training = typed(settled).training
        if state is None:
            model, history = on_first_rank(_already_finished, folder)
            return model.to(chosen_device(training.device)), history
        require_logs(training, folder is not None)
        earlier = _earlier(state.get("start"), dataset, settled)
        is_shown = progress and _is_first_rank()
        with phase("surveying the pairs", is_shown):
            task = replace(Task.of(dataset, settled, earlier), earlier=earlier)
            recipe = recipe_for(task)

        def begin(folder: RunFolder) -> None:
            stack.enter_context(folder.locked())
            folder.start(settled, dataset, state)

        if folder and not resume:
            on_first_rank(begin, folder)
        if _is_first_rank():
            bar = tqdm(
                disable=not progress, mininterval=1, miniters=0, unit="step", bar_format=TIMED
            )
            stack.enter_context(ticking(bar))
            logs = opened_logs(training, folder.path / EVENTS if folder else None)
            watcher = Progress(state, folder.save_checkpoint if folder else None, bar, logs)
        else:
            folder = None
            watcher = Progress(state)
        stack.callback(watcher.close)
        stack.enter_context(watching_memory(LESS_MEMORY))
        stack.enter_context(full_precision(task.device))  # for the backward passes too
        try:
            model = _design(task, dataset, recipe, watcher)
            if model.has_kernel:
                recipe.descend(model, task, watcher)
        except Diverged as error:
            _rescue(error, task, folder)
            raise
        return model, _finish(model, task, dataset, watcher, folder)


def config_for(data: Dataset, overrides: Sequence[str] = (), base: Config | None = None) -> Config:
    """The config, with the nulls filled in that depend on the data's size alone."""
    overrides = [overrides] if isinstance(overrides, str) else list(overrides)
    config = make_config(overrides, base)
    settings = typed(config)
    recipe = RECIPES[settings.training.protocol]
    return with_nulls_filled(config, recipe.defaults(settings, data.geometry, len(data.train.f)))


def _is_first_rank() -> bool:
    return rank_and_count()[0] == 0


def _earlier(start: str | Path | None, data: Dataset, config: Config) -> GreenModel | None:
    """The model of the run to start from, if it can go on with these data."""
    if start is None:
        return None
    model = on_first_rank(load_model, start)
    require_same_domain(model.geometry, data.geometry)
    require_same_terms(model, data, "Train without --start.")
    if model.arguments().get("augmented") != typed(config).model.augmented:
        raise InputError(
            f"The run to start from has another kind of model. Give {model_setting(model)}."
        )
    return model


def _announce_data(task: Task, data: Dataset) -> None:
    if _is_first_rank():
        announce("Note", notes(task))
        announce("Warning", data_warnings(task, data))


def _design(task: Task, data: Dataset, recipe: Recipe, progress: Progress) -> GreenModel:
    """The first rank chooses for all, which share its trials, unless a resumed run has chosen."""
    _announce_data(task, data)

    def chosen() -> dict[str, Any]:
        if not task.survey.reduction.has_kernel:
            return snapshot(build(task, Parts()))
        return snapshot(recipe.choose(task, progress))

    helping = partial(tried_for_the_first_rank, task)
    model = restored(task, progress.saved.get("model") or on_first_rank(chosen, helping=helping))
    origin = origin_of(model)
    origin.seconds = progress.seconds
    for step, loss in enumerate(origin.losses):
        progress.log(step, {"loss": loss})
    return model


def _finish(
    model: GreenModel, task: Task, data: Dataset, progress: Progress, folder: RunFolder | None
) -> dict[str, Any]:
    progress.announce("finishing")
    conclusion = conclude(model, task, RECIPES[task.settings.training.protocol].solves)
    origin_of(model).seconds = progress.seconds
    history = history_of(model, task, data, conclusion, folder)
    errors = {name: value for name, value in history.items() if isinstance(value, float)}
    progress.log(len(history["loss"]), errors)
    progress.close()
    if _is_first_rank():
        said = {*notes(task), *data_warnings(task, data)}
        announce("Note", [note for note in history["notes"] if note not in said])
        announce("Warning", [warning for warning in history["warnings"] if warning not in said])
    if folder:
        with folder.writing(), phase("drawing the report", progress.is_shown):
            _publish(folder, conclusion.summed)
    return history


def _rescue(error: Diverged, task: Task, folder: RunFolder | None) -> None:
    """Makes the last good weights a whole model, and saves that."""
    complete(error.model, task)
    if folder:
        error.model.save(folder.path / MODEL_FILE)
        error.args = (f"{error} The last good weights are in {folder.path / MODEL_FILE}.",)


def _publish(folder: RunFolder, summed: FrozenOperator | None = None) -> None:
    try:
        if not (folder.path / REPORT).exists():
            run = Run(folder.path, summed)
            run.name = folder.final.name
            write_report(run, folder.path / REPORT)
    finally:  # a run is worth having without its report
        folder.publish()


def _already_finished(folder: RunFolder) -> tuple[GreenModel, dict[str, Any]]:
    log.warning("This run had already finished.")
    _publish(folder)
    metrics, history = (read_json(folder.path / n) for n in (METRICS, HISTORY))
    return load_model(folder.path), metrics | history
