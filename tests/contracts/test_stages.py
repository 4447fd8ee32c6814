"""What every `Stage` promises. Each stage of each recipe is tested in its place in that recipe."""

import io
import itertools
from functools import cache

import numpy as np
import pytest
import torch

from gmgn_plugin.api import config_for, task_for
from gmgn_plugin.runs.model_file import load_tensors
from gmgn_plugin.training import recipes
from gmgn_plugin.training.fit import Fit, Observer
from gmgn_plugin.training.stages import choose, select
from gmgn_problems import from_arrays, generate
from gmgn_problems.loading import as_dataset
from tests.truth import sine_pairs

# The default recipe takes other paths on a line, where it also solves for a series.
CASES = {"paper": "paper", "sampled": "sampled", "solved": "default", "solved 2d": "default"}
RECIPES = {case: recipes.RECIPES[case.split()[0]] for case in CASES}
STAGES = [(case, k) for case, recipe in RECIPES.items() for k in range(len(recipe.stages))]


@pytest.fixture(autouse=True)
def short_trials(monkeypatch):
    monkeypatch.setattr(choose, "MIN_TRIAL_STEPS", 2)
    monkeypatch.setattr(select, "MIN_TRIAL_STEPS", 2)
    monkeypatch.setattr("gmgn_plugin.training.candidates.DEGREE", 4)
    monkeypatch.setattr("gmgn_plugin.api.MOST_STEPS", {1: 30, 2: 30})


@cache
def task(protocol):
    x = np.linspace(0, 1, 300)
    f, u = sine_pairs(12, x, modes=10)
    tree = from_arrays(f, u * (2 + np.sin(20 * x)) + x)
    if protocol == "solved 2d":
        tree = generate("poisson2d", grid=21, train=12, test=0, length_scale=0.6)
    data, settings = as_dataset(tree), [f"recipe={CASES[protocol]}", "model.network.width=8"]
    settings += ["model.network.compiled=false"]
    settings += ["training.pairs=2000"] if CASES[protocol] == "default" else ["training.steps=30"]
    return task_for(data, config_for(data, settings))


def stored(state):
    torch.save(state, file := io.BytesIO())
    return file.getvalue()


class Recorder(Observer):
    def __init__(self):
        self.states = []

    def may_save(self, now=False):
        self.states.append(stored(self.fit.state()))


def resumed(protocol, content=None):
    recorder = Recorder()
    fit = recorder.fit = Fit(task(protocol), recorder, content and load_tensors(content))
    for stage in RECIPES[protocol].stages:
        stage.prepare(fit, fit.task.build_model({}))
    return fit


@cache
def state_before(protocol, position):
    fit = resumed(protocol, state_before(protocol, position - 1) if position else None)
    fit.run(RECIPES[protocol].stages[:position])
    return stored(fit.state())


def outcome(fit):
    weights = [tensor.tolist() for tensor in fit.model.state_dict().values()]
    return weights, fit.losses, fit.choices, fit.model.integral.sum.settings, fit.done


@pytest.mark.parametrize(("protocol", "position"), STAGES)
class TestEveryStage:
    def test_it_resumes_from_any_state_that_it_saved(self, protocol, position):
        stages, start = RECIPES[protocol].stages[: position + 1], state_before(protocol, position)
        whole = resumed(protocol, start)
        whole.run(stages)
        saved = whole.observer.states
        for state in itertools.chain([start], saved[len(saved) // 2 :][:1], saved[-1:]):
            again = resumed(protocol, state)
            again.run(stages)
            assert outcome(again) == outcome(whole)

    def test_it_leaves_the_pairs_and_the_callers_generators_alone(self, protocol, position):
        fit = resumed(protocol, state_before(protocol, position))
        pairs, generator = [part.copy() for part in fit.task.pairs], torch.get_rng_state()
        fit.run(RECIPES[protocol].stages[: position + 1])
        assert fit.done[-1] == RECIPES[protocol].stages[position].name
        assert len(fit.done) == position + 1
        assert torch.equal(torch.get_rng_state(), generator)
        np.testing.assert_array_equal(fit.task.pairs, pairs)


@pytest.mark.parametrize("protocol", RECIPES)
def test_stopping_between_all_stages_changes_nothing(protocol):
    stages, whole = RECIPES[protocol].stages, resumed(protocol)
    whole.run(stages)
    piecewise = resumed(protocol, state_before(protocol, len(stages)))
    assert outcome(piecewise) == outcome(whole)
    assert whole.losses[-1] < whole.losses[0]
