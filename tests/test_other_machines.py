"""CUDA, Windows and Apple's GPUs, by simulation."""

import pathlib
import subprocess
from functools import partial

import numpy as np
import pytest
import torch

from benchmarks import gpu_check
from benchmarks.experiments import records
from gmgn_plugin import (
    MLMI,
    AugNN,
    GreenLearning,
    GreenMGNet,
    SampledLoss,
    load_model,
    module,
    train,
)
from gmgn_plugin.fitting.descent import Descent
from gmgn_plugin.kernels import rational
from gmgn_plugin.native import compiler
from gmgn_problems import InputError, from_arrays, generate
from tests.pretend_gpu import PretendGpu, pretend_gpu
from tests.truth import (
    box_mesh,
    log_kernel,
    relative,
    sine_pairs,
    square_pairs,
    string_ends,
    string_pairs,
)

SHORT = ["training.steps=4", "model.network.width=8"]
PLANE = generate("poisson2d", grid=21, train=4, test=2, length_scale=0.5)


@pytest.mark.parametrize("build", [partial(GreenMGNet, [49, 49]), partial(GreenLearning, [600])])
def test_the_backward_pass_keeps_no_more_than_on_the_cpu(build):
    def kept_bytes(device):
        kept, model = {}, build(network={"compiled": True}).to(device)

        def keep(tensor):
            storage = getattr(tensor, "host", tensor).untyped_storage()
            kept[storage.data_ptr()] = storage
            return tensor

        with torch.autograd.graph.saved_tensors_hooks(keep, lambda tensor: tensor):
            model(torch.ones(1, 1, *model.geometry.sources.shape, device=device))
        return sum(storage.nbytes() for storage in kept.values())

    on_the_cpu = kept_bytes("cpu")
    with pretend_gpu():
        assert kept_bytes("cuda") < 1.5 * on_the_cpu


def test_too_little_memory_is_told_before_the_run_and_during_it(monkeypatch, tmp_path):
    def exhaust(*_):
        raise torch.OutOfMemoryError("CUDA out of memory")

    with pretend_gpu(), monkeypatch.context() as patches:
        patches.setattr(Descent, "run", exhaust)
        with pytest.raises(InputError, match=r"ran out of memory. Lower training.pairs"):
            train(PLANE, overrides=SHORT)
        patches.setattr(torch.cuda, "mem_get_info", lambda _: (1e7, 8e9))
        with pytest.raises(InputError, match=r"on the GPU, which has 0.01 GB free"):
            train(PLANE, overrides=SHORT, out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


@pytest.fixture
def tf32():
    before, torch.backends.cuda.matmul.fp32_precision = (
        torch.backends.cuda.matmul.fp32_precision,
        "tf32",
    )
    yield
    torch.backends.cuda.matmul.fp32_precision = before


@pytest.mark.parametrize("setting", ["high", "medium", "allow_tf32", "fp32_precision"])
def test_torch_accepts_our_setting_of_tf32_however_the_caller_made_theirs(setting):
    matmul = torch.backends.cuda.matmul

    def state():
        return matmul.fp32_precision, torch.backends.mkldnn.matmul.fp32_precision

    try:
        if setting in ("high", "medium"):
            torch.set_float32_matmul_precision(setting)
        else:
            setattr(matmul, setting, True if setting == "allow_tf32" else "tf32")
        before = state()
        with module.full_precision(torch.device("cuda")):
            assert not matmul.allow_tf32  # which raises if the two settings disagree
        assert state() == before and (setting == "fp32_precision" or matmul.allow_tf32)
    finally:
        torch.set_float32_matmul_precision("highest")


@pytest.mark.slow
def test_no_product_of_ours_is_in_tf32_and_the_callers_setting_stays(monkeypatch, tf32):
    seen, dispatch, matmul = set(), PretendGpu.__torch_dispatch__, torch.backends.cuda.matmul

    def watching(self, func, types, args=(), kwargs=None):
        if func.overloadpacket.__name__ in ("mm", "addmm", "bmm") and args[0].is_cuda:
            seen.add(matmul.fp32_precision)
        return dispatch(self, func, types, args, kwargs)

    monkeypatch.setattr(PretendGpu, "__torch_dispatch__", watching)
    with pretend_gpu():
        model, f = train(PLANE, overrides=SHORT)[0], PLANE["test/f"].values
        frozen, mlmi = model.freeze([25, 25]), MLMI([21, 21]).to("cuda")
        model(f), model.freeze()(f), model.kernel(torch.rand(9, 2), torch.rand(9, 2))
        frozen.adjoint(np.ones((1, 1, 25, 25))), mlmi(log_kernel(1), f), mlmi.freeze(log_kernel(1))
    assert seen == {"ieee"}
    assert matmul.fp32_precision == "tf32"


def test_compilation_that_fails_is_tried_once(monkeypatch, caplog):
    attempts, (x, y) = [], torch.rand(2, 50, 1)

    def no_triton(*_):
        attempts.append(1)
        raise RuntimeError("Cannot find a working Triton installation.")

    monkeypatch.setattr(rational._FUSED, "function", no_triton)
    network = AugNN(1, compiled=True)
    expected = network(x, y)
    with pretend_gpu():
        network.to("cuda")
        assert relative(network(x.to("cuda"), y.to("cuda")).cpu(), expected) < 1e-5
    assert len(attempts) == 1
    assert "runs uncompiled" in caplog.text


def test_two_graphs_serve_every_layer_and_size(monkeypatch):
    graphs = []
    compiled = torch.compile(
        rational._rational, dynamic=True, backend=lambda graph, _: graphs.append(1) or graph
    )
    monkeypatch.setattr(rational._FUSED, "function", compiled)
    for shape in (50, 300), (32, 7), (8, 8192):
        activation, z = rational.Rational(), torch.randn(shape, requires_grad=True) * 2
        assert relative(activation.fused(z), activation(z)) < 1e-6
        with torch.no_grad():
            activation.fused(z.detach())
    assert 0 < len(graphs) <= 2


def test_second_derivatives_are_not_compiled(monkeypatch):
    monkeypatch.setattr(rational._FUSED, "function", lambda *_: pytest.fail("compiled"))

    def curvature(network, x):
        (slope,) = torch.autograd.grad(
            network(x.requires_grad_(), 0 * x).sum(), x, create_graph=True
        )
        return torch.autograd.grad(slope.sum(), x)[0].cpu()

    network, x = AugNN(1, compiled=True), torch.rand(9, 1)
    expected = curvature(network, x.clone())
    with pretend_gpu():
        assert relative(curvature(network.to("cuda"), x.to("cuda")), expected) < 1e-5


def test_the_callers_generators_are_left_alone(monkeypatch):
    monkeypatch.setattr(torch.cuda, "manual_seed_all", lambda _: pytest.fail("reseeded"))
    before = torch.get_rng_state()
    with pretend_gpu():
        train(PLANE, overrides=[*SHORT, "recipe=sampled"])
    assert torch.equal(torch.get_rng_state(), before)


def test_predict_and_evaluate_use_the_gpu(darcy_run, gmgn, tmp_path):
    tree = generate("darcy2d", grid=25, train=1, test=6)
    np.savez(tmp_path / "a.npz", f=tree["test/f"], u=tree["test/u"])
    for arguments in ("evaluate",), ("predict", "--out", tmp_path / "u.npy"):
        with pretend_gpu() as gpu:
            assert gmgn(arguments[0], darcy_run, tmp_path / "a.npz", *arguments[1:])[0] == 0
        assert gpu.operators["addmm"] > 4
    assert relative(np.load(tmp_path / "u.npy"), tree["test/u"].values) < 2e-2


NODES, CELLS = box_mesh(12)
BUILDERS = {
    "grid": partial(GreenMGNet, [21, 21]),
    "singular": partial(
        GreenMGNet, [21, 21], network={"kernel": "singular"}, quadrature="computed"
    ),
    "series": partial(GreenMGNet, [300], network={"kernel": "series"}),
    "mesh": partial(GreenMGNet, points=NODES, cells=CELLS),
    "gl": partial(GreenLearning, [21], p=0.5),
}


@pytest.mark.parametrize("name", BUILDERS)
def test_construction_with_cuda_as_the_default_device(name):
    with pretend_gpu():
        with torch.device("cuda"):
            model = BUILDERS[name]()
        assert all(tensor.is_cuda for tensor in model.state_dict().values())
        f = torch.ones(1, 1, *model.geometry.sources.shape)
        with torch.no_grad():
            on_gpu, on_cpu = model(f), model.cpu()(f)
    assert torch.allclose(on_gpu, on_cpu, rtol=1e-3, atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("problem", ["airy1d", "poisson2d", "plate2d"])
def test_a_run_and_its_model_with_cuda_as_the_default_device(problem, tmp_path):
    tree = generate(problem, grid=12 if problem == "plate2d" else 21, train=8, test=2)
    f = tree["test/f"].values
    with pretend_gpu(), torch.device("cuda"):
        history = train(tree, overrides=SHORT, out=tmp_path / "run")[1]
        model = load_model(tmp_path / "run").to("cuda")
        frozen = model.freeze()
        SampledLoss(model, tree)(0).backward()
        x = torch.tensor(model.geometry.sources.points[[9, 15]])
        assert model.kernel_std(x, x.flip(0)).is_cuda and frozen.singular_modes(1)[0] > 0
        both = frozen(f), model(f), frozen.adjoint(f)
    assert relative(*both[:2]) < history["solution_error"]


@pytest.mark.slow
def test_meshes_systems_and_a_known_shape_give_what_they_do_on_the_cpu():
    x, mu = np.linspace(0, 1, 33), np.resize([1, 1.5, 2], 42)
    g, (f, u) = np.random.default_rng(0).random((42, 2)), string_pairs(x, mu + 0.3j, modes=8)
    for tree, settings in (
        (from_arrays(*square_pairs(10, NODES), points=NODES, cells=CELLS), ["model.levels=1"]),
        (
            from_arrays(f, u + string_ends(x, mu + 0.3j, g), g=g, mu=mu),
            ["model.network.kernel=augnn"],
        ),
        (from_arrays(*sine_pairs(10, x, modes=8)), ["model.network.kernel=decaying"]),
    ):
        expected = train(tree, overrides=SHORT + settings)[1]["solution_error"]
        with pretend_gpu():
            model, history = train(tree, overrides=SHORT + settings)
            assert model.device.type == "cuda"
        assert history["solution_error"] == pytest.approx(expected, rel=5e-2)


def test_the_gpu_check_fails_without_one_and_compares_with_one(capsys, tmp_path):
    assert gpu_check.main() == 1
    assert "no CUDA GPU" in capsys.readouterr().err
    with pretend_gpu():
        line = partial(generate, "airy1d", grid=65, train=8, test=2)
        assert gpu_check.main({"good": (line, [*SHORT, "recipe=paper"])}, tmp_path) == 0
        assert gpu_check.main({"bad": (line, ["recipe=none"])}, tmp_path) == 1
    stored = records.load("gpu_check", tmp_path)
    assert stored["good"]["cuda"]["seconds"] > 0 and "InputError" in stored["bad"]["failure"]


def test_windows_cannot_remove_a_lock_that_is_held(monkeypatch, gmgn, small_store, tmp_path):
    unlink, refused = pathlib.Path.unlink, []

    def as_on_windows(path, **options):
        if path.suffix == ".lock":
            refused.append(path)
            raise PermissionError(32, "The file is being used by another process")
        unlink(path, **options)

    monkeypatch.setattr(pathlib.Path, "unlink", as_on_windows)
    assert gmgn("train", small_store, *SHORT, "recipe=paper", "--out", tmp_path / "run")[0] == 0
    assert refused


def test_routines_are_compiled_once_on_a_machine(monkeypatch, tmp_path):
    compiled, run = [], subprocess.run

    def counting(command, **options):
        compiled.extend(word for word in command if word == "-o")
        return run(command, **options)

    monkeypatch.setattr(subprocess, "run", counting)
    in_a_new_process = partial(compiler.build.__wrapped__, "product.cpp", 3, 5, ROWS=4, MARK=1)
    sharing = {"SHARED_BLOCKS": 1, "SMALL_BLOCKS": 1}
    monkeypatch.setattr(compiler, "user_cache_path", lambda name: tmp_path / name)
    assert in_a_new_process(**sharing) and in_a_new_process(**sharing) and len(compiled) == 1
    assert in_a_new_process(**sharing | {"SMALL_BLOCKS": 2}) and len(compiled) == 2

    (tmp_path / "file").touch()
    monkeypatch.setattr(compiler, "user_cache_path", lambda name: tmp_path / "file" / name)
    assert in_a_new_process(**sharing) and len(compiled) == 3


@pytest.mark.parametrize("allocate", [np.empty, torch.empty])
def test_a_machine_that_runs_out_of_memory_says_so_and_keeps_the_checkpoint(
    monkeypatch, allocate, tmp_path
):
    with monkeypatch.context() as patches:
        patches.setattr("gmgn_plugin.api.conclude", lambda *_: allocate(2**55))
        with pytest.raises(InputError, match="machine ran out of memory.*--resume"):
            train(PLANE, overrides=SHORT, out=tmp_path / "run")
    monkeypatch.setattr(Descent, "_step", lambda *_: pytest.fail("trained again"))
    assert len(train(PLANE, out=tmp_path / "run", resume=True)[1]["loss"]) == 4


def test_without_a_compiler_the_results_are_the_same(monkeypatch):
    monkeypatch.setenv("CXX", "no-such-compiler")
    plain, (x, y) = AugNN(1, width=13), torch.rand(2, 9, 1)
    asked = AugNN(1, width=13, compiled=True)
    asked.load_state_dict(plain.state_dict())
    assert torch.equal(asked(x, y), plain(x, y))
    compiler.build.cache_clear()


def test_a_gpu_without_double_precision_or_sparse_products(monkeypatch, caplog):
    """The pretend GPU stands in for Apple's."""
    monkeypatch.setattr(module, "WITHOUT_DOUBLE", ("cuda",))
    made, dispatch = set(), PretendGpu.__torch_dispatch__

    def watching(self, *arguments):
        result = dispatch(self, *arguments)
        if torch.is_tensor(result) and result.is_cuda:
            made.add((result.dtype, result.host.layout))
        return result

    monkeypatch.setattr(PretendGpu, "__torch_dispatch__", watching)
    model, f = GreenMGNet([600]), torch.randn(2, 1, 600)
    expected = model(f)
    with pretend_gpu():
        parent = torch.nn.Sequential(model).to("cuda")
        for apply in parent, model.freeze().to("cuda"):
            u = apply(f.to("cuda"))
            assert u.is_cuda
            assert relative(u.cpu(), expected) < 1e-5
    assert "computes on the CPU" in caplog.text
    assert not {dtype for dtype, _ in made} & {torch.float64}
    assert {layout for _, layout in made} == {torch.strided}
