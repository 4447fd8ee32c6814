"""Training in one call."""

import os
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import torch
import xarray as xr
from physicsnemo.distributed import DistributedManager

from gmgn_plugin.models.base import GreenModel
from gmgn_plugin.ranks import on_first_rank, rank_and_count
from gmgn_plugin.report.page import write_report
from gmgn_plugin.training import diagnostics, results, run_folder
from gmgn_plugin.training.config import Config, make_config, read_config
from gmgn_plugin.training.model_file import MODEL_FILE, load_model
from gmgn_plugin.training.recipe import completed
from gmgn_plugin.training.run_folder import RunFolder, read_json, write_json
from gmgn_plugin.training.trainer import Trainer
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
) -> tuple[GreenModel, dict[str, Any]]:
    """Learn a Green's function, as ``gmgn train`` does.

    Parameters
    ----------
    data, u
        A problem's name, a file or a dataset; or the arrays f and u, (samples, *grid).
    overrides : list of str
        Hydra overrides, such as ``["model=gl", "training.steps=500"]``.
    out : path, optional
        A run folder to write, with checkpoints. Without it nothing is written.
    config : path, optional
        A YAML file of settings, such as a run's config.yaml. `overrides` come after it.
    resume, force : bool
        Continue, or replace, the run in `out`.
    progress : bool
        Show a progress bar.

    Returns
    -------
    model : GreenMGNet or GreenLearning
    history : dict
        All that metrics.json holds, and under "loss" the loss of every step.
    """
    if resume and out is None:
        raise InputError("There is nothing to resume without a run folder. Give `out`.")
    overrides = [overrides] if isinstance(overrides, str) else overrides
    base = read_config(Path(config)) if config else None
    dataset = as_dataset(data, u)
    dataset.require_signal()
    if "WORLD_SIZE" in os.environ and not DistributedManager.is_initialized():
        DistributedManager.initialize()
    folder = RunFolder(Path(out), resume, force) if out is not None else None
    with ExitStack() as stack:

        def prepare() -> tuple[Config, dict[str, Any] | None]:
            saved = folder.locate() if folder else None
            settings = completed(make_config(overrides, base or saved), dataset)
            if folder and saved:
                stack.enter_context(folder.locked())
                return settings, folder.resumed_state(settings, dataset.fingerprint())
            return settings, None

        settings, state = on_first_rank(prepare)
        if folder and resume and state is None:
            return on_first_rank(lambda: _already_finished(folder))
        trainer = Trainer(dataset, settings, _device(settings["training"]["device"]))
        trainer.state = state or trainer.state
        if folder and not resume:

            def start() -> None:
                stack.enter_context(folder.locked())
                folder.start(settings, dataset, trainer.state)

            on_first_rank(start)
        first = rank_and_count()[0] == 0
        return _run(trainer, folder if first else None, progress and first)


def _device(choice: str | None) -> torch.device:
    if choice == "cuda" and not torch.cuda.is_available():
        raise InputError("training.device is cuda, but torch finds no GPU. Leave it out.")
    if choice == "cpu" or not torch.cuda.is_available():
        return torch.device("cpu")
    return (
        DistributedManager().device if DistributedManager.is_initialized() else torch.device("cuda")
    )


def _run(
    trainer: Trainer, folder: RunFolder | None, progress: bool
) -> tuple[GreenModel, dict[str, Any]]:
    data = trainer.data
    warnings = on_first_rank(lambda: _announced(diagnostics.check_data(data)))
    if folder:
        trainer.save = folder.save_checkpoint
    try:
        model = trainer.run(progress)
    except Diverged as error:
        if folder:
            error.model.save(folder.path / MODEL_FILE)
            error.args = (f"{error} The last good weights are in {folder.path / MODEL_FILE}.",)
        raise
    metrics = on_first_rank(lambda: _conclude(trainer, model, warnings, folder))
    return model, metrics | {"loss": trainer.state["losses"]}


def _conclude(
    trainer: Trainer, model: GreenModel, warnings: list[str], folder: RunFolder | None
) -> dict[str, Any]:
    data, operator = trainer.data, model.freeze()
    warnings += _announced(diagnostics.check_fit(model, operator, data))
    metrics = results.summarise(model, operator, data)
    metrics |= {"train_seconds": trainer.state["seconds"], "warnings": warnings}
    if folder:
        model.save(folder.path / MODEL_FILE)
        examples = to_tree(results.examples(model, operator, data))
        del operator  # the report freezes its own, and in 3D two would be large
        save_dataset(examples, folder.path / run_folder.EXAMPLES, force=True)
        write_json(folder.path / run_folder.HISTORY, {"loss": trainer.state["losses"]})
        write_json(folder.path / run_folder.METRICS, metrics)
        _publish(folder)
    return metrics


def _announced(warnings: list[str]) -> list[str]:
    for warning in warnings:
        log.warning("Warning: %s", warning)
    return warnings


def _publish(folder: RunFolder) -> None:
    folder.publish()
    if not (folder.path / run_folder.REPORT).exists():
        write_report([folder.path], folder.path / run_folder.REPORT)


def _already_finished(folder: RunFolder) -> tuple[GreenModel, dict[str, Any]]:
    log.warning("This run had already finished.")
    _publish(folder)
    metrics, history = (
        read_json(folder.path / n) for n in (run_folder.METRICS, run_folder.HISTORY)
    )
    return load_model(folder.path), metrics | history
