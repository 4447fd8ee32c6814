"""A step as one CUDA graph, on the pretend GPU; and the optimisers that such a graph can hold."""

from types import SimpleNamespace

import numpy as np
import pytest
import pytorch_optimizer
import torch
from torch.nn.utils import parameters_to_vector

from gmgn_plugin.api import config_for
from gmgn_plugin.fitting.descent import Descent, sampled_loss
from gmgn_plugin.fitting.graphs import WARM_UP_CALLS, Graphed
from gmgn_plugin.fitting.optimizers import RENEWAL_STEPS, Adam, Soap
from gmgn_plugin.fitting.progress import Progress
from gmgn_plugin.recipes import recipe_for
from gmgn_problems import from_arrays, generate
from gmgn_problems.errors import Diverged
from gmgn_problems.loading import as_dataset
from tests.fitting.tasks import task_of
from tests.pretend_gpu import Graph, pretend_gpu
from tests.truth import box_mesh, relative, sine_pairs, square_pairs

SMALL = ["training.steps=8", "model.network.width=8", "model.network.compiled=false"]
NODES, CELLS = box_mesh(22)


def plane(problem="poisson2d", grid=25):
    return generate(problem, grid=grid, train=20, test=0, length_scale=0.8)


def with_gaps():
    f, u = sine_pairs(300, np.linspace(0, 1, 40))
    return from_arrays(f, np.where(np.random.default_rng(0).random(u.shape) < 0.1, np.nan, u))


def on_a_mesh(**options):
    return from_arrays(*square_pairs(8, NODES), points=NODES, cells=CELLS, **options)


def periodic():
    fields = (plane()[f"train/{name}"].values[:, 0, :-1, :-1] for name in "fu")
    return from_arrays(*fields, periodic=True)


CASES = {
    "line": (lambda: plane("airy1d", 300), ["model.network.kernel=decaying"]),
    "many samples with gaps": (with_gaps, ["model.network.kernel=augnn"]),
    "plane": (plane, []),
    "periodic": (periodic, []),
    "mask": (lambda: plane("disk2d"), []),
    "drift": (lambda: plane("drift2d"), []),
    "mesh": (on_a_mesh, []),
    "cells of a mesh": (lambda: on_a_mesh(loads="cells"), []),
    "gl": (plane, ["model=gl", "training.optimizer=adam"]),
    "paper": (lambda: plane("airy1d", 65), ["recipe=paper"]),
}


def losses_of(tree, settings):
    task = task_of(tree, settings)
    recipe = recipe_for(task)
    model = recipe.choose(task, Progress())
    recipe.descend(model, task, Progress())
    return model.origin.losses


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_replayed_steps_are_the_very_steps_that_are_not_recorded(case, monkeypatch, caplog):
    data, settings = CASES[case]
    tree = data()
    settings = [*SMALL, *settings, "training.steps=12"]
    with pretend_gpu():
        before = Graph.replays
        recorded = losses_of(tree, settings)
        assert Graph.replays - before >= 12 - 2 * WARM_UP_CALLS and "no graph" not in caplog.text
        monkeypatch.setattr("gmgn_plugin.fitting.graphs.WARM_UP_CALLS", 99)
        assert losses_of(tree, settings) == recorded and len(set(recorded)) > 10


def test_the_host_looks_at_the_losses_of_ten_steps_at_once():
    with pretend_gpu() as gpu:
        task = task_of(plane(), SMALL)
        model = recipe_for(task).choose(task, Progress())
        descent, loss = Descent(model, task, Progress()), sampled_loss(model, task)
        assert loss._near_field is not None
        waits = gpu.waits
        descent.run(loss, RENEWAL_STEPS, lambda step: 0.1)
        assert gpu.waits - waits == 1


def test_a_gpu_that_has_run_past_a_divergence_gives_back_the_last_good_weights():
    def weights_after(steps, schedule):
        model = recipe_for(task).choose(task, Progress())
        try:
            Descent(model, task, Progress()).run(sampled_loss(model, task), steps, schedule)
        except Diverged as error:
            assert "step 6" in str(error)
        return parameters_to_vector(model.parameters()).cpu()

    with pretend_gpu():
        task = task_of(plane("airy1d", 33), [*SMALL, "model=gl"])
        spoilt = weights_after(9, lambda step: np.nan if step == 5 else 1)
        assert torch.equal(spoilt, weights_after(5, lambda step: 1))


def test_a_step_that_waits_for_the_host_still_runs(caplog):
    with pretend_gpu():
        step = Graphed(lambda x: x * float(x.sum()), torch.device("cuda"), may_record=True)
        assert [float(step(torch.tensor([float(k)]))) for k in range(6)] == [
            k * k for k in range(6)
        ]
    assert caplog.text.count("no graph holds them") == 1


def test_a_step_has_a_pair_for_each_thread_of_the_gpu(monkeypatch):
    data = as_dataset(generate("poisson2d", grid=33, train=8, test=0))
    properties = SimpleNamespace(multi_processor_count=20, max_threads_per_multi_processor=2048)
    with pretend_gpu():
        monkeypatch.setattr(torch.cuda, "get_device_properties", lambda _: properties)
        assert config_for(data)["training"]["pairs"] == 20 * 2048
        assert config_for(data, ["training.device=cpu"])["training"]["pairs"] < 10_000
        monkeypatch.undo()


LIBRARIES = {
    Adam: lambda weights: torch.optim.Adam(weights, 0.01, betas=(0.9, 0.95)),
    Soap: lambda weights: pytorch_optimizer.SOAP(weights, 0.01, (0.9, 0.95), weight_decay=0),
}


@pytest.mark.parametrize("kind", LIBRARIES)
@pytest.mark.parametrize("handed_over_at", [0, 14])
def test_the_optimisers_follow_the_libraries_and_go_on_from_their_state(kind, handed_over_at):
    # Square, as eigenvectors beyond a gradient's rank are anyone's choice.
    weights = [torch.zeros(shape, requires_grad=True) for shape in ((3, 3), (5, 5), (4,))]
    theirs, ours = LIBRARIES[kind](weights), kind(weights, (0.9, 0.95))
    # The library renews its eigenvectors a step later.
    for step in range(handed_over_at + (6 if handed_over_at else RENEWAL_STEPS)):
        if step == handed_over_at:
            followed = start = parameters_to_vector(weights).detach()
            if step:
                ours.load(theirs.state_dict())
        for weight in weights:
            weight.grad = torch.randn_like(weight)
        if step >= handed_over_at:
            gradient = parameters_to_vector(weight.grad for weight in weights)
            followed = followed - ours.next_rate(0.01) * ours.direction(gradient)
            ours.after_a_step()
        theirs.step()
    assert relative(followed - start, parameters_to_vector(weights).detach() - start) < 1e-3


def test_soap_keeps_up_with_a_badly_scaled_problem_where_adam_does_not():
    turn = torch.linalg.qr(torch.randn(12, 12)).Q
    inputs = turn * torch.logspace(0, -2, 12) @ turn.T
    wanted = torch.randn(7, 12)
    left = {}
    for kind in Adam, Soap:
        weights = [torch.zeros(7, 12), torch.zeros(9, 3)]
        optimizer = kind(weights, (0.9, 0.95))
        for step in range(200):
            gradient = torch.cat(
                [((weights[0] - wanted) @ inputs @ inputs).flatten(), torch.zeros(27)]
            )
            change = optimizer.next_rate(0.1 * (1 - step / 200)) * optimizer.direction(gradient)
            weights[0] -= change[:84].view(7, 12)
            optimizer.after_a_step()
        left[kind] = relative(weights[0], wanted)
    assert left[Soap] < 0.01 and left[Adam] > 10 * left[Soap]
