"""Giving the network only the freedom that the data support.

Extra inputs let the network fit hard kernels. They also let it invent detail that smooth or
noisy data cannot contradict, which spoils G while leaving eps_u alone. So each candidate gets a
short trial, and the simplest one that is not clearly worse on held-out training pairs wins.
"""

from dataclasses import replace

from gmgn_plugin.evaluation.reciprocity import is_reciprocal
from gmgn_plugin.models.base import GreenModel
from gmgn_plugin.ranks import on_first_rank
from gmgn_plugin.training import held_out
from gmgn_plugin.training.fit import Choices, Fit, Task
from gmgn_plugin.training.stages.base import Stage, StepCount
from gmgn_plugin.training.stages.sampled_descent import SampledDescent
from gmgn_plugin.training.stages.scale import Scale

PLAIN: Choices = {"features": [], "self_term": False}
SMOOTH: Choices = {"features": ["waves", "walls"], "self_term": False}
SINGULAR: Choices = {"features": ["diagonal", "walls"], "self_term": True}
RICH: Choices = {"features": ["diagonal", "waves", "walls"], "self_term": True}
RIPPLED: Choices = {"features": ["diagonal", "waves", "walls", "ripples"], "self_term": True}
TRIAL_SHARE, MIN_TRIAL_STEPS = 0.1, 100
# Beyond 1D every kernel is singular, and only with this few samples does the network overfit.
# Then less freedom pays, and so does symmetry, which otherwise fits slightly worse.
FEW_SAMPLES = 50


class Choose(Stage):
    def prepare(self, fit: Fit, unfitted: GreenModel) -> None:
        # Noted down, so that a release with other candidates can finish the run.
        if "candidates" not in fit.notes:
            fit.notes.update(candidates=self.candidates(fit.task), scores=[])
        fit.task.build_model(fit.notes["candidates"][-1])  # refuses settings that it cannot take

    def steps(self, fit: Fit) -> StepCount:
        count, each = len(fit.notes["candidates"]), self.trial_steps(fit.task)
        return (
            StepCount(count * each, len(fit.notes["scores"]) * each) if count > 1 else StepCount()
        )

    def run(self, fit: Fit) -> None:
        candidates, scores = fit.notes["candidates"], fit.notes["scores"]
        if len(candidates) == 1:
            fit.choices = candidates[0]
            return
        fitted, kept_apart = held_out.split(fit.task.pairs)
        task = replace(fit.task, pairs=fitted, steps=self.trial_steps(fit.task))
        for choices in candidates[len(scores) :]:
            fit.observer.announce(f"trial {len(scores) + 1}/{len(candidates)}")
            model = fit.trial(task, choices, [Scale(), SampledDescent()]).model
            scores.append(on_first_rank(held_out.residuals, model, kept_apart))
        fit.choices = candidates[held_out.simplest_good_enough(scores)]
        fit.observer.announce("training")

    def trial_steps(self, task: Task) -> int:
        return round(TRIAL_SHARE * task.steps)

    def candidates(self, task: Task) -> list[Choices]:
        """What is left to try, simplest first, once the user's own settings are put in."""
        model, samples = task.settings.model, len(task.pairs.f)
        if task.geometry.dim == 1:
            options = [PLAIN, SMOOTH, RICH, RIPPLED]
        else:
            options = [SINGULAR, RICH] if samples <= FEW_SAMPLES else [RICH]
        given = {"features": model.network.features, "self_term": model.self_term}
        fixed = {name: value for name, value in given.items() if value is not None}
        is_augnn = model.augmented is not False and model.network.kernel in (None, "augnn")
        if is_augnn and model.network.symmetric is None:
            fixed["symmetric"] = len(options) > 1 and is_reciprocal(task.pairs, task.geometry)
        distinct: list[Choices] = []
        for choices in options:
            if choices | fixed not in distinct:
                distinct.append(choices | fixed)
        if self.trial_steps(task) >= MIN_TRIAL_STEPS and samples >= held_out.MIN_SAMPLES:
            return distinct
        # Too short for trials. The second candidate suits most kernels.
        return [distinct[1] if len(distinct) > 1 else distinct[0]]
