"""`design`, a loop of the user's own, and `finish`, against closed forms."""

import json
import sys

import numpy as np
import physicsnemo
import pytest
import torch
from hydra.utils import instantiate
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from benchmarks.experiments.own_loop import drifting, plain_adam, sampled_soap
from gmgn_plugin import GreenLearning, GreenMGNet, SampledLoss, design, finish, load_model, train
from gmgn_plugin.survey.survey import Survey
from gmgn_problems import InputError, from_arrays, generate, save_dataset
from tests.truth import (
    box_mesh,
    relative,
    sine_pairs,
    square_pairs,
    string_ends,
    string_kernel,
    string_pairs,
)

X = np.linspace(0, 1, 65)
PAIRS = torch.rand(2, 300, 1, generator=torch.Generator().manual_seed(0), dtype=torch.float64)
POISSON = (PAIRS.min(0).values - PAIRS.prod(0))[..., None]
LINE = from_arrays(*sine_pairs(30, X, modes=14))
SHORT_TRIALS = ["training.steps=1500", "model.network.width=16"]
NO_TRIALS = ["training.steps=100", "model.network.width=16"]


def is_estimated(history, within=5):
    return 1 / within < history["kernel_uncertainty"] / history["kernel_error"] < within


@pytest.mark.slow
@pytest.mark.parametrize("loop", [plain_adam, sampled_soap])
def test_from_a_config_to_a_run_folder_that_the_commands_take(loop, tmp_path, gmgn):
    store, run = tmp_path / "d.zarr", tmp_path / "run"
    tree = drifting(grid=27, train=80, test=6, length_scale=0.24)
    save_dataset(tree, store)
    config = {"_target_": "gmgn_plugin.design", "data": str(store), "overrides": SHORT_TRIALS}
    model = instantiate(config)
    assert isinstance(model, physicsnemo.Module) and model.kernel_name == "singular"
    loop(model, store, steps=20)
    history = finish(model, store, run)
    assert history["kernel_error"] < 0.03 and is_estimated(history)

    assert gmgn("predict", run, store, "--out", tmp_path / "u.npy")[0] == 0
    u = model(tree["test/f"].values)
    assert relative(np.load(tmp_path / "u.npy").reshape(u.shape), u) < 1e-3
    assert gmgn("report", run, "--out", tmp_path / "page.html")[0] == 0
    evaluated = json.loads(gmgn("evaluate", run, store, "--json")[1])
    assert evaluated["kernel_error"] == pytest.approx(history["kernel_error"])
    assert "already finished" in gmgn("train", store, "--out", run, "--resume")[2]
    with pytest.raises(InputError, match="already exists"):
        finish(model, store, run)


def test_train_is_design_and_finish_where_no_step_is_needed():
    whole, history = train(LINE)
    model = design(LINE)
    again = finish(model, LINE)
    assert all(map(torch.equal, whole.state_dict().values(), model.state_dict().values()))
    assert history | {"train_seconds": 0} == again | {"train_seconds": 0}


def test_the_three_calls_share_one_survey(monkeypatch):
    made, make = [], Survey.of
    monkeypatch.setattr(Survey, "of", lambda *arguments: made.append(1) or make(*arguments))
    model = design(LINE)
    SampledLoss(model, LINE)(0)
    finish(model, LINE)
    assert len(made) == 1


def test_another_process_can_finish_a_saved_design(tmp_path):
    design(LINE, ["seed=3"]).save(tmp_path / "m.mdlus")
    model = physicsnemo.Module.from_checkpoint(tmp_path / "m.mdlus")
    finish(model, LINE, tmp_path / "run")
    assert relative(model.kernel(*PAIRS), POISSON) < 1e-4
    assert "seed: 3" in (tmp_path / "run/config.yaml").read_text()


def test_a_loop_that_spoils_a_solved_model_is_undone():
    model = design(LINE)
    plain_adam(model, LINE, steps=5)
    assert relative(model.kernel(*PAIRS), POISSON) > 5e-4
    finish(model, LINE)
    assert relative(model.kernel(*PAIRS), POISSON) < 1e-4


def test_complex_values():
    kappa = 4 + 0.7j
    data = from_arrays(*string_pairs(X, np.full(30, kappa), modes=12, complex_sources=True))
    model = design(data)
    sampled_soap(model, data, steps=10)
    assert finish(model, data)["solution_error"] < 1e-4
    assert relative(model.kernel(*PAIRS), string_kernel(*PAIRS.numpy(), kappa)[..., None]) < 1e-3


def test_scattered_sensors_with_an_offset():
    sensors = np.sort(np.random.default_rng(0).random(40))
    f, u = sine_pairs(30, sensors, X, modes=14)
    data = from_arrays(f, u + sensors, x=sensors, y=X)
    model = design(data)
    assert relative(model(f[:, None])[:, 0], u + sensors) < 1e-3  # so that a plain loss is right
    sampled_soap(model, data, steps=10)
    finish(model, data)
    assert relative(model.kernel(*PAIRS), POISSON) < 1e-3


def test_a_mesh():
    nodes, cells = box_mesh(13)
    data = from_arrays(*square_pairs(30, nodes, modes=3), points=nodes, cells=cells)
    model = design(data, NO_TRIALS)
    sampled_soap(model, data, steps=20)
    assert finish(model, data)["solution_error"] < 5e-3


@pytest.mark.parametrize("loss", ["sampled", "plain"])
def test_boundary_data_and_a_parameter(loss):
    mu, g = np.resize([1, 1.5, 2], 60), np.random.default_rng(1).normal(size=(60, 2)) / 50
    f, u = string_pairs(X, mu, modes=12)
    u = u + string_ends(X, mu, g)
    data = from_arrays(f, u, g=g, mu=mu, test=3)
    model = design(data)
    sources, responses = torch.tensor(f[:, None]), torch.tensor(u[:, None])
    designed = relative(model(sources, g=g, mu=mu), responses)
    assert designed < 1e-5
    if loss == "sampled":
        sampled_soap(model, data, steps=30)
    else:
        (model(sources, g=g, mu=mu) - responses).norm().backward()
        torch.optim.Adam(model.parameters(), 1e-3).step()
    assert relative(model(sources, g=g, mu=mu), responses) > 2 * designed
    assert finish(model, data)["solution_error"] < 1e-4
    assert (
        relative(model.kernel(*PAIRS, mu=1.2), string_kernel(*PAIRS.numpy(), 1.2)[..., None]) < 2e-3
    )
    assert model.core.network is model.network and model.core.in_channels == 3


@pytest.mark.parametrize("kind", [GreenMGNet, GreenLearning])
def test_a_model_built_by_hand_can_be_finished(kind):
    f, u = (part[:, None] for part in sine_pairs(30, X, modes=14))
    model = kind([65])
    model.fit_scaling(f, u)
    before = relative(model.kernel(*PAIRS), POISSON)
    history = finish(model, (f, u))
    assert relative(model.kernel(*PAIRS), POISSON) < before / 3
    assert history["kernel_uncertainty"] > 0 and model.kernel_std(*PAIRS).isfinite().all()


def test_data_that_the_model_would_drop_a_part_of_are_refused():
    f, u = (part[:, None] for part in sine_pairs(12, X))
    model = GreenMGNet([65])
    for data, words in (
        (from_arrays(f, 1j * u), "a complex one has 2"),
        (from_arrays(f, u, g=np.random.default_rng(0).random((12, 2))), "boundary data"),
        (from_arrays(f[..., ::2], u[..., ::2]), "33 points"),
    ):
        for call in SampledLoss, finish:
            with pytest.raises(InputError, match=f"{words}.*design"):
                call(model, data)
    with pytest.raises(InputError, match="complex"):
        SampledLoss(model, f, 1j * u)
    with pytest.raises(InputError, match="one tuple"):
        design(f, u)
    with pytest.raises(InputError, match="not Linear"):
        finish(torch.nn.Linear(1, 1), LINE)


def test_a_model_that_is_trained_further_loses_its_error_bar(tmp_path):
    model = train(LINE)[0]
    assert model.double().float().kernel_std(*PAIRS).max() < 1e-3
    plain_adam(model, LINE, steps=1)
    model.save(tmp_path / "m.mdlus")
    for changed in model, load_model(tmp_path / "m.mdlus"):
        with pytest.raises(InputError, match="trained since.*finish"):
            changed.kernel_std(*PAIRS)
    finish(model, LINE)
    assert model.kernel_std(*PAIRS).max() < 1e-3


def test_fit_scaling_leaves_a_trained_model_as_it_is():
    model = design(LINE)
    before = model.kernel(*PAIRS)
    model.fit_scaling(*(part[:5, None] for part in sine_pairs(30, X, modes=3)))
    assert torch.equal(model.kernel(*PAIRS), before)


def test_load_takes_the_options_that_are_no_weights(tmp_path):
    saved = GreenMGNet([65], quadrature="computed", network={"symmetric": True})
    saved.save(tmp_path / "m.mdlus")
    model, f = GreenMGNet([65]), torch.randn(2, 1, 65)
    parameters = list(model.parameters())
    model.load(tmp_path / "m.mdlus")
    assert torch.equal(model(f), saved(f)) and model.quadrature_name == "computed"
    assert list(map(id, parameters)) == list(map(id, model.parameters()))


class Larger(physicsnemo.Module):
    def __init__(self, operator):
        super().__init__()
        self.operator, self.after = operator, torch.nn.Conv1d(1, 1, 1)

    def forward(self, f):
        return self.after(self.operator(f))


@pytest.mark.parametrize("size", [65, 2049])  # one matrix, and levels of them
def test_a_frozen_operator_is_saved_as_part_of_a_larger_model(size, tmp_path):
    model = GreenMGNet([65])
    model.offset += 1
    larger, f = Larger(model.freeze([size])), torch.randn(2, 1, size)
    larger.save(tmp_path / "m.mdlus")
    assert torch.equal(physicsnemo.Module.from_checkpoint(tmp_path / "m.mdlus")(f), larger(f))


def test_a_run_logs_to_tensorboard_and_through_launch_logger(tmp_path, monkeypatch):
    logged = []
    monkeypatch.setattr(
        "physicsnemo.utils.logging.LaunchLogger.log_epoch", lambda _, values: logged.append(values)
    )
    settings = ["training.steps=5", "training.tensorboard=true", "training.launch_logger=true"]
    history = train(LINE, overrides=settings, out=tmp_path / "run")[1]
    events = EventAccumulator(str(tmp_path / "run/events.tensorboard")).Reload()
    assert [event.value for event in events.Scalars("loss")] == pytest.approx(history["loss"])
    assert events.Scalars("solution_error")[0].value == pytest.approx(history["solution_error"])
    assert logged[0] == {"loss": history["loss"][0]}
    assert logged[-1]["kernel_uncertainty"] == history["kernel_uncertainty"]

    with pytest.raises(InputError, match="Give `out`"):
        train(LINE, overrides=settings)
    monkeypatch.setitem(sys.modules, "tensorboard", None)
    with pytest.raises(InputError, match="needs the package tensorboard"):
        train(generate("poisson1d", grid=9), overrides=settings, out=tmp_path / "other")
    assert not (tmp_path / "other").exists()
