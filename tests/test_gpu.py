"""What a user with a GPU gets, as far as the pretend one can tell."""

import numpy as np
import pytest
import torch

from gmgn_plugin import MLMI, train
from gmgn_problems import generate
from tests.pretend_gpu import pretend_gpu
from tests.test_docs import SNIPPETS
from tests.truth import log_kernel, relative

SHORT = ["training.steps=6", "model.network.width=8", "model.network.compiled=false"]


def test_the_pretend_gpu_keeps_cudas_rules():
    with pretend_gpu():
        tensor = torch.ones(3, device="cuda")
        with pytest.raises(RuntimeError, match="two devices"):
            tensor + torch.ones(3)
        with pytest.raises(TypeError, match="cpu"):
            tensor.numpy()
        with pytest.raises(RuntimeError, match="generator"):
            torch.rand(3, device="cuda", generator=torch.Generator())


@pytest.mark.slow
@pytest.mark.parametrize("code", [code for code in SNIPPETS if code.id != "README.md"])
def test_the_snippets_of_the_docs(code, tmp_path, monkeypatch):
    """The README's does nothing that those of api.md do not."""
    monkeypatch.chdir(tmp_path)
    with pretend_gpu():
        exec(code, {})


@pytest.mark.slow
@pytest.mark.parametrize("model", ["gmgn", "gl", "gl_aug"])
@pytest.mark.parametrize(("recipe", "problem"), [("default", "poisson2d"), ("paper", "airy1d")])
def test_a_run_gives_what_it_does_on_the_cpu(model, recipe, problem, tmp_path):
    tree = generate(problem, grid=21, train=8, test=2, length_scale=0.5)
    settings = [*SHORT, f"model={model}", f"recipe={recipe}"]
    settings.append("training.learning_rate=0.01")  # bolder steps magnify rounding
    _, expected = train(tree, overrides=settings)
    with pretend_gpu() as gpu:
        trained, history = train(tree, overrides=settings)
        assert trained.device.type == "cuda" and gpu.operators["addmm"] > 6
    assert history["solution_error"] == pytest.approx(expected["solution_error"], rel=1e-2)


def test_f_from_anywhere_comes_back_in_kind(tmp_path):
    tree = generate("poisson2d", grid=21, train=8, test=2, length_scale=0.5)
    f = tree["test/f"].values
    with pretend_gpu():
        train(tree, overrides=[*SHORT, "recipe=sampled"], out=tmp_path / "run")
        model, _ = train(tree, out=tmp_path / "run", resume=True)
        assert model.device.type == "cuda"
        mlmi = MLMI([21, 21]).to("cuda")
        for apply in (
            model,
            model.freeze(),
            model.freeze().adjoint,
            lambda f: mlmi(log_kernel(1), f),
        ):
            on_gpu, on_cpu = apply(torch.tensor(f, device="cuda")), apply(torch.tensor(f))
            array = apply(f[::-1].astype(">f8"))
            assert on_gpu.is_cuda and not on_cpu.is_cuda and isinstance(array, np.ndarray)
            assert max(relative(on_gpu.cpu(), on_cpu), relative(array[::-1].copy(), on_cpu)) < 1e-6
