import copy
import pickle
import subprocess
import sys

import numpy as np
import physicsnemo
import pytest
import torch
from hydra.utils import instantiate
from omegaconf import OmegaConf
from physicsnemo.utils import StaticCaptureTraining

from gmgn_plugin import MLMI, AugNN, GreenLearning, GreenMGNet, load_model, solution_error
from gmgn_problems import InputError
from tests.truth import dense_sum, even, points, relative, sine_pairs, weights

MASK = np.add.outer(np.arange(14), np.arange(12)) < 18
MODELS = {
    "line": lambda: GreenMGNet([300], [[40, 40.05]], network={"compiled": True}),
    "masked system": lambda: GreenMGNet(
        [14, 12], in_channels=2, out_channels=3, levels=1, correction_range=7, mask=MASK
    ),
    "two grids": lambda: GreenMGNet([40], output_coordinates=even([25]), levels=2, self_term=True),
    "sensors": lambda: GreenMGNet([9, 9], sensors=torch.rand(7, 2), in_channels=2, levels=1),
    "cube": lambda: GreenMGNet([6, 7, 5], levels=1, correction_range=3),
    "gl": lambda: GreenLearning([33], p=0.25),
    "gl_aug": lambda: GreenLearning([7, 8], augmented=True),
}


@pytest.fixture(params=MODELS)
def model(request):
    model = MODELS[request.param]()
    model.offset.normal_(std=0.01)
    return model


def source(model):
    return torch.randn(3, model.in_channels, *model.geometry.sources.shape)


@pytest.mark.parametrize("model_class", [GreenMGNet, GreenLearning])
def test_the_output_is_the_sum_of_the_models_own_kernel(model_class):
    model = model_class([400], [[2, 5]], in_channels=2, out_channels=3)
    f = source(model)
    assert relative(model(f), dense_sum(model.kernel, f, even([400], 2, 5))) < 1e-5


def test_the_frozen_operator_and_the_sampled_rows_agree_with_forward(model):
    f = source(model)
    u, apply, rows = model(f), model.freeze(), torch.tensor([5, 0, 6, 3])
    assert relative(model(f, rows), u.flatten(2)[:, :, rows]) < 1e-4
    model.network.layers.register_forward_hook(lambda *_: pytest.fail("the network was called"))
    assert relative(apply(f), u) < 1e-5


def test_gradients_reach_f_through_both(model):
    f = source(model).requires_grad_()
    live, frozen = (torch.autograd.grad(a(f).square().sum(), f)[0] for a in (model, model.freeze()))
    assert relative(frozen, live) < 1e-4


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_a_checkpoint_copy_or_pickle_is_the_same_model(model, dtype, tmp_path):
    f, file = source(model).to(dtype), tmp_path / "new" / "m.mdlus"
    model.to(dtype).save(file)
    twins = (
        physicsnemo.Module.from_checkpoint(file),
        load_model(file),
        copy.deepcopy(model),
        pickle.loads(pickle.dumps(model)),
    )
    for twin in twins:
        assert twin(f).dtype == dtype
        assert torch.equal(twin(f), model(f))


def test_no_tensor_stays_behind_on_the_cpu(model):
    f, shape = source(model).to("meta"), model(source(model)).shape
    model.to("meta")
    held = [v for module in model.modules() for v in vars(module).values() if torch.is_tensor(v)]
    assert all(t.is_meta for t in (*held, *model.buffers(), *model.parameters()))
    assert model(f).is_meta and model(f).shape == shape
    assert model(f, torch.arange(3, device="meta")).is_meta


def test_autocast_costs_no_accuracy(model):
    f = source(model)
    with torch.autocast("cpu"):
        u = model(f)
    assert torch.equal(u, model(f))


def test_nothing_goes_stale():
    model, other = MODELS["line"]().eval(), MODELS["line"]()
    f = source(model)
    before, snapshot = model(f), model.freeze()
    before.sum().backward()
    torch.optim.Adam(model.parameters(), 0.1).step()
    assert relative(model(f), before) > 0.1
    assert relative(model.freeze()(f), model(f)) < 1e-5
    assert relative(snapshot(f), before) < 1e-5
    model.load_state_dict(other.state_dict())
    assert relative(model.freeze()(f), other(f)) < 1e-5


@pytest.mark.slow
def test_torch_compile_gives_the_same_values_and_gradients():
    model = GreenMGNet([20], levels=1, self_term=True, network={"compiled": True, "depth": 1})
    f, weight = source(model), model.network.layers.matrices[0]
    outputs = [run(f) for run in (torch.compile(model, backend="aot_eager"), model)]
    assert relative(*outputs) < 1e-5
    assert relative(*(torch.autograd.grad(u.square().sum(), weight)[0] for u in outputs)) < 1e-4


def test_it_trains_with_nothing_but_adam_under_static_capture():
    model = GreenMGNet([33])
    f, u = (torch.tensor(part[:, None]).float() for part in sine_pairs(30, np.linspace(0, 1, 33)))

    @StaticCaptureTraining(model=model, optim=torch.optim.Adam(model.parameters(), 3e-3))
    def step():
        return (model(f) - u).norm() / u.norm()

    for _ in range(400):
        step()
    assert solution_error(model(f), u) < 0.15


def test_a_true_local_term_does_not_scale_with_the_grid():
    model = GreenMGNet([65], self_term=True)
    with torch.no_grad():
        model.network.layers.matrices[-1].zero_()[-1, -1] = 100  # G = 0 and c = 1
    f = torch.randn(2, 1, 200)
    assert relative(model.freeze(grid_shape=[200])(f), f) < 1e-5


def test_another_grid_sums_the_same_kernel_and_moves_the_offset():
    model = GreenMGNet([129], [[0, 2]])
    model.offset[0] = torch.linspace(0, 2, 129).sin()
    f, axes = torch.randn(2, 1, 600), even([600], 0, 2)
    truth = dense_sum(model.kernel, f, axes) + torch.tensor(axes[0]).sin()
    assert relative(model.freeze(grid_shape=[600])(f), truth) < 1e-5
    with pytest.raises(InputError, match="learned on"):
        model.freeze(coordinates=even([50], 0, 3))


@pytest.mark.parametrize("name", ["masked system", "sensors"])
def test_a_finer_grid_keeps_the_response_to_a_smooth_source(name):
    model = MODELS[name]()
    old, new = (even(shape) for shape in (model.geometry.sources.shape, [27, 23]))
    f = [
        (1 - points(axes).sum(1) / 2).pow(4).view(1, 1, *map(len, axes)).repeat(1, 2, 1, 1)
        for axes in (old, new)
    ]
    coarse, fine = model.freeze(coordinates=old)(f[0]), model.freeze(grid_shape=[27, 23])(f[1])
    assert relative(fine.flatten(2) @ weights(new), coarse.flatten(2) @ weights(old)) < 0.1


def test_the_kernel_exports_to_xarray():
    model = GreenMGNet([5, 4], in_channels=2)
    assert model.kernel_to_xarray().shape == (5, 4, 5, 4, 1, 2)
    array = model.kernel_to_xarray(x=[[0.1, 0.7], 0.5], y=[0.2, [0.3, 0.4, 0.9]])
    assert array.dims == ("x1", "y2", "out_channel", "in_channel")
    expected = model.kernel(torch.tensor([[0.7, 0.5]]), torch.tensor([[0.2, 0.4]]))[0]
    assert relative(array.sel(x1=0.7, y2=0.4).values, expected) < 1e-5


def test_a_wrong_shape_shows_the_right_one():
    with pytest.raises(InputError, match=r"\(batch, 1, 9, 9\).*\(4, 9, 9\)"):
        GreenMGNet([9, 9])(torch.ones(4, 9, 9))


def test_hydra_builds_them_and_a_fresh_process_loads_them_from_the_registry(tmp_path):
    grid = {"grid_shape": [17], "domain": [[0, 1]]}
    configs = {
        GreenMGNet: grid | {"network": {"features": ["waves"]}},
        GreenLearning: grid,
        MLMI: grid,
        AugNN: {"domain": [[0, 2]]},
    }
    for cls, arguments in configs.items():
        config = OmegaConf.create({"_target_": f"gmgn_plugin.{cls.__name__}", **arguments})
        instantiate(config).save(tmp_path / f"{cls.__name__}.mdlus")  # with no _convert_
    script = """
import physicsnemo, physicsnemo.core, torch
for name in ("GreenMGNet", "GreenLearning", "MLMI", "AugNN"):
    loaded = physicsnemo.Module.from_checkpoint(name + ".mdlus")
    assert type(loaded) is physicsnemo.core.ModelRegistry().factory(name)
    if name == "GreenMGNet":
        print(loaded(torch.ones(1, 1, 17)).sum().item())
"""
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path)
    expected = load_model(tmp_path / "GreenMGNet.mdlus")(torch.ones(1, 1, 17)).sum().item()
    assert float(printed) == pytest.approx(expected)
