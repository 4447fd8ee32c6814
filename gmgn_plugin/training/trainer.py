"""The training loop: short trials to choose the network's inputs, then the main fit.

All that a run has done is in one dict of plain values, `state`. Random numbers come from the
seed and the step's number, so a run that is given a saved state continues exactly.
"""

import math
import time
from collections.abc import Callable
from typing import Any

import torch
from tqdm import tqdm

from gmgn_plugin.models.base import GreenModel
from gmgn_plugin.models.green_mgnet import GreenMGNet
from gmgn_plugin.operators.integrator import Integrator
from gmgn_plugin.ranks import on_first_rank
from gmgn_plugin.training import mlmi_check, selection
from gmgn_plugin.training.config import Config
from gmgn_plugin.training.recipe import Optimisation, build_model
from gmgn_problems.dataset import Dataset, Pairs
from gmgn_problems.errors import Diverged, InputError

CHECKPOINT_SECONDS = 5


class Trainer:
    def __init__(self, data: Dataset, config: Config, device: torch.device) -> None:
        self.data, self.config, self.device = data, config, device
        self.state: dict[str, Any] = {"scores": [], "losses": [], "seconds": 0.0, "fit": None}
        # In the state, so that a release with other candidates can finish the run.
        self.state["candidates"] = selection.candidates(config, data)
        self.save: Callable[[dict[str, Any]], None] = lambda state: None
        self.paper = config["training"]["protocol"] == "paper"
        # Building a model checks the settings, before anything is written.
        model = build_model(config, data, self.state["candidates"][-1])
        if self.paper:
            model._integrator.require_memory(bytes_per_pair=60 * config["model"].get("p", 1))

    def run(self, progress: bool) -> GreenModel:
        steps, scores = self.config["training"]["steps"], self.state["scores"]
        candidates = self.state["candidates"]
        trials = len(candidates) if len(candidates) > 1 else 0
        trial_steps = selection.trial_steps(steps)
        self.saved_at = time.monotonic()
        self.started = self.saved_at - self.state["seconds"]
        with tqdm(
            total=trials * trial_steps + steps,
            initial=len(scores) * trial_steps + len(self.state["losses"]),
            disable=not progress,
            mininterval=1,
            unit="step",
        ) as self.bar:
            for trial in range(len(scores), trials):
                self.bar.set_description(f"trial {trial + 1}/{trials}", refresh=False)
                scores.append(self._trial(candidates[trial], trial_steps))
                self.state.update(losses=[], fit=None)
            self.bar.set_description("training", refresh=False)
            choices = candidates[selection.choose(scores) if trials else 0]
            model = self._fit(choices, self.data.train, steps, main=True)
        if not self.paper:
            model.fit_offset(*self.data.train)
        self.state["seconds"] = time.monotonic() - self.started
        return model.eval()

    def _trial(self, choices: selection.Choices, steps: int) -> torch.Tensor:
        fitted, held_out = selection.split(self.data.train)
        model = self._fit(choices, fitted, steps, main=False)
        return on_first_rank(lambda: selection.score(model, held_out))

    def _fit(self, choices: selection.Choices, pairs: Pairs, steps: int, main: bool) -> GreenModel:
        model = build_model(self.config, self.data, choices).to(self.device)
        optimisation = Optimisation(model, pairs, self.config, steps)
        if self.state["fit"] is not None:
            _restore(optimisation, self.state["fit"])
        losses = self.state["losses"]
        for step in range(len(losses), steps):
            if time.monotonic() - self.saved_at > CHECKPOINT_SECONDS:
                self._checkpoint(optimisation)
            if main and step == steps // 2:
                self._widen(model, trained=False)
            loss = optimisation.step(step)
            if not math.isfinite(loss):
                raise Diverged(
                    f"The loss stopped being finite at step {step}. Lower training.learning_rate, "
                    "or look for extreme values in the data.",
                    model,
                )
            losses.append(loss)
            self.bar.set_postfix_str(f"error {loss:.1e}", refresh=False)
            self.bar.update()
        if main:
            self._checkpoint(optimisation)
            self._widen(model, trained=True)
        return model

    def _widen(self, model: GreenModel, trained: bool) -> None:
        settings = self.config["model"]
        if (
            isinstance(model, GreenMGNet)
            and settings["levels"] is settings["correction_range"] is None
        ):
            _set_mlmi(
                model, on_first_rank(lambda: mlmi_check.widen(model, self.data.train, trained))
            )

    def _checkpoint(self, optimisation: Optimisation) -> None:
        model, self.saved_at = optimisation.model, time.monotonic()
        fit = {
            "weights": model.state_dict(),
            "optimizer": optimisation.optimizer.state_dict(),
            "mlmi": (model._integrator.levels, model._integrator.correction_range),
        }
        self.save(self.state | {"fit": fit, "seconds": self.saved_at - self.started})


def _set_mlmi(model: GreenModel, setting: tuple[int, int]) -> None:
    if isinstance(model, GreenMGNet) and setting != (model.levels, model.correction_range):
        model._use(Integrator(model._geometry, *setting, model._integrator.order))


def _restore(optimisation: Optimisation, fit: dict[str, Any]) -> None:
    try:
        optimisation.model.load_state_dict(fit["weights"])
        optimisation.optimizer.load_state_dict(fit["optimizer"])
        _set_mlmi(optimisation.model, fit["mlmi"])
    except (KeyError, RuntimeError, ValueError) as error:
        raise InputError(
            "The checkpoint does not fit this run. Start again with --force."
        ) from error
    optimisation.keep_weights()
