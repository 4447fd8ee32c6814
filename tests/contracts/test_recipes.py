"""What every recipe promises: it resumes from any state that it saved, and changes only its own."""

import io
from functools import cache

import numpy as np
import pytest
import torch

from gmgn_plugin.fitting import progress, tuning
from gmgn_plugin.fitting.candidate import restored, snapshot
from gmgn_plugin.fitting.conclude import conclude
from gmgn_plugin.recipes import RECIPES, recipe_for
from gmgn_plugin.runs.model_file import load_tensors
from gmgn_problems import from_arrays, generate
from tests.fitting.tasks import task_of
from tests.truth import sine_pairs

# The default recipe takes other paths on a line, where it also solves for a series.
CASES = {"paper": "paper", "sampled": "sampled", "solved": "default", "solved 2d": "default"}


@pytest.fixture(autouse=True)
def short_trials_and_many_checkpoints(monkeypatch):
    monkeypatch.setattr("gmgn_plugin.compat.sampled_recipe.LEAST_TRIAL_STEPS", 2)
    monkeypatch.setattr("gmgn_plugin.fitting.trials.LEAST_STEPS", 2)
    for name in "USUAL", "WITH_A_SINGULARITY":
        monkeypatch.setattr(tuning, name, getattr(tuning, name)._replace(warm_up_steps=2))
    monkeypatch.setattr("gmgn_plugin.fitting.task.SHARE_WITH_AN_EQUATION", 1)
    monkeypatch.setattr("gmgn_plugin.fitting.candidates.series.DEGREE", 4)
    monkeypatch.setattr("gmgn_plugin.fitting.candidates.series.WAVE_DEGREES", (4, 0))
    monkeypatch.setattr("gmgn_plugin.fitting.task.MOST_STEPS", {1: 30, 2: 30})
    monkeypatch.setattr(progress, "CHECKPOINT_SECONDS", -1)


@cache
def task(case):
    x = np.linspace(0, 1, 300)
    f, u = sine_pairs(12, x, modes=10)
    tree = from_arrays(f, u * (2 + abs(np.sin(20 * x))) + x)  # no solve alone fits that
    if case == "solved 2d":
        tree = generate("poisson2d", grid=21, train=12, test=0, length_scale=0.6)
    settings = [f"recipe={CASES[case]}", "model.network.width=8", "model.network.compiled=false"]
    settings += ["training.pairs=2000"] if CASES[case] == "default" else ["training.steps=30"]
    return task_of(tree, settings)


@torch.no_grad()
def misfit(model, case):
    f, u = (part - task(case).survey.centred * part.mean(0) for part in task(case).pairs)
    return np.linalg.norm(model(f, offset=False) - u)


def fitted(case, content=None):
    """What it ends with, each state that it saved on the way, and the share of misfit it leaves."""
    states = []

    def save(state):
        torch.save(state, file := io.BytesIO())
        states.append(file.getvalue())

    watcher = progress.Progress(content and load_tensors(content), save)
    recipe = recipe_for(task(case))
    chosen = watcher.saved.get("model") or snapshot(recipe.choose(task(case), watcher))
    model = restored(task(case), chosen)
    before = misfit(model, case)
    recipe.descend(model, task(case), watcher)
    share_left = misfit(model, case) / before
    conclude(model, task(case), recipe.solves)
    weights = [tensor.tolist() for tensor in model.state_dict().values()]
    return (model.origin.losses, weights, model.arguments()), states, share_left


def test_every_recipe_has_a_case():
    assert {case.split()[0] for case in CASES} == RECIPES.keys()


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_it_resumes_from_any_state_and_leaves_the_pairs_and_the_generators_alone(case):
    pairs = [part.copy() for part in task(case).pairs]
    generator = torch.get_rng_state()
    whole, states, share_left = fitted(case)
    assert torch.equal(torch.get_rng_state(), generator)
    np.testing.assert_array_equal(task(case).pairs, pairs)
    assert share_left < 1

    choosing = [state for state in states if "trials" in load_tensors(state)]
    descending = states[len(choosing) :]
    assert len(descending) > 8 and (len(choosing) > 2) == case.startswith("solved")
    for state in [*choosing[:1], *choosing[-1:], *descending[:: len(descending) // 3], states[-1]]:
        assert fitted(case, state)[0] == whole
