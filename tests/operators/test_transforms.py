"""The C++ routines under torch's transforms: each gives the right result, or a clear error."""

import subprocess
import sys

import pytest
import torch
from torch.autograd import forward_ad
from torch.func import functional_call

from gmgn_plugin import MLMI, AugNN
from gmgn_plugin.native.network import network, network_gradient
from gmgn_plugin.native.product import product
from tests.truth import dense_sum, even, log_kernel, relative

SIGNATURE, PARAMETERS = [3, 5, 2, 2, 0], 5 * 4 + 7 * 6
X, Y = torch.rand(2, 40, 1, generator=torch.Generator().manual_seed(0))


@pytest.fixture(scope="module")
def frozen():
    return MLMI([600]).freeze(log_kernel(0.01))


@pytest.fixture(scope="module")
def networks():
    plain, compiled = AugNN(1, width=9), AugNN(1, width=9, compiled=True)
    compiled.load_state_dict(plain.state_dict())
    return plain, compiled


def operators_run(job):
    with torch.profiler.profile(activities=[torch.profiler.ProfilerActivity.CPU]) as profile:
        job()
    return {event.name for event in profile.events()}


def test_the_compiled_paths_run_and_are_right(frozen, networks):
    f = torch.randn(11, 1, 600)
    assert "gmgn::product" in operators_run(lambda: frozen(f))
    assert relative(frozen(f), dense_sum(log_kernel(0.01), f, even([600]))) < 1e-4
    assert "gmgn::network_gradient" in operators_run(lambda: networks[1](X, Y).sum().backward())


def test_opcheck(frozen):
    parameters, inputs = torch.randn(PARAMETERS, requires_grad=True), torch.randn(3, 70)
    words = frozen._current_cycle().compiled
    for routine, arguments in (
        (network, (parameters, inputs, SIGNATURE)),
        (network_gradient, (parameters.detach(), inputs, torch.randn(2, 70), SIGNATURE)),
        (product, (torch.randn(3, 1, 600), words, [1, 600])),
    ):
        assert set(torch.library.opcheck(routine, arguments).values()) == {"SUCCESS"}


def test_arguments_of_another_type_or_size_are_refused(frozen):
    parameters, inputs = torch.randn(PARAMETERS), torch.randn(3, 70)
    f, words = torch.randn(3, 1, 600), frozen._current_cycle().compiled
    for routine, arguments in (
        (network, (parameters.half(), inputs, SIGNATURE)),
        (network, (parameters[1:], inputs, SIGNATURE)),
        (network, (parameters, inputs[1:], SIGNATURE)),
        (network_gradient, (parameters, inputs, torch.randn(2, 69), SIGNATURE)),
        (product, (f.double(), words, [1, 600])),
        (product, (f[..., 1:], words, [1, 600])),
        (product, (f, words[:-1], [1, 600])),
        (product, (f, words[:3], [1, 600])),
        (product, (f, words, [1, 599])),
    ):
        with pytest.raises((TypeError, ValueError)):
            routine(*arguments)


def in_forward_mode(function, primal, tangent):
    with forward_ad.dual_level():
        return forward_ad.unpack_dual(function(forward_ad.make_dual(primal, tangent))).tangent


TRANSFORMS = {
    "forward mode": in_forward_mode,
    "jvp": lambda function, a, b: torch.func.jvp(function, (a,), (b,))[1],
    "vmap": lambda function, a, b: torch.func.vmap(function)(torch.stack([a, b])),
    "grad": lambda function, a, b: torch.func.grad(lambda a: function(a).square().sum())(a),
    "trace": lambda function, a, b: torch.jit.trace(function, a, check_trace=False)(b),
    "compile": lambda function, a, b: torch.compile(function, backend="aot_eager")(b),
}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", TRANSFORMS)
def test_a_frozen_operator(frozen, name):
    matrix, (a, b) = frozen(torch.eye(600)[:, None])[:, 0], torch.randn(2, 3, 1, 600)
    expected = TRANSFORMS[name](lambda f: f @ matrix, a, b)
    assert relative(TRANSFORMS[name](lambda f: frozen(f), a, b), expected) < 1e-5


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", [name for name in TRANSFORMS if name != "trace"])
def test_a_network_in_its_weights_and_in_its_points(networks, name):
    weights = {key: value.detach() for key, value in networks[0].named_parameters()}
    first = weights["layers.matrices.0"]

    def of_weights(network):
        return lambda matrix: functional_call(
            network, weights | {"layers.matrices.0": matrix}, (X, Y)
        )

    def of_points(network):
        return lambda x: functional_call(network, weights, (x, Y))

    for function, a, b in (of_weights, first, first.flip(0)), (of_points, X, X.flip(0)):
        expected, found = (TRANSFORMS[name](function(network), a, b) for network in networks)
        assert relative(found, expected) < 1e-5


def test_weights_of_another_type_are_not_misread(networks):
    halves = {key: value.half() for key, value in networks[1].named_parameters()}
    with pytest.raises(RuntimeError, match="dtype"):
        functional_call(networks[1], halves, (X, Y))


@pytest.mark.filterwarnings("ignore")
def test_a_traced_and_an_exported_network(networks):
    assert relative(torch.jit.trace(networks[1], (X, Y))(Y, X), networks[0](Y, X)) < 1e-5
    exported = torch.export.export(networks[1], (X, Y)).module()
    assert relative(exported(Y, X), networks[0](Y, X)) < 1e-5


def test_an_exported_operator_runs_without_this_package(frozen, tmp_path):
    f, batch = torch.randn(5, 1, 600), {0: torch.export.Dim("batch")}
    program = torch.export.export(frozen, (f[:2],), dynamic_shapes=(batch,))
    torch.export.save(program, tmp_path / "operator.pt2")
    torch.save(f, tmp_path / "f.pt")
    code = (
        "import sys; sys.modules['gmgn_plugin'] = sys.modules['gmgn_problems'] = None;"
        "import torch;"
        "torch.save(torch.export.load('operator.pt2').module()(torch.load('f.pt')), 'u.pt')"
    )
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
    assert relative(torch.load(tmp_path / "u.pt"), frozen(f)) < 1e-5
