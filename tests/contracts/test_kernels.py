"""What every `Kernel` promises. Each kernel of `KERNELS` is tested, and some options besides."""

import pytest
import torch

from gmgn_plugin.kernels import KERNELS, kernel_class
from gmgn_problems import InputError
from tests.truth import relative

DIMENSIONS = {"series": [1], "decaying": [1], "equation": [1], "singular": [2, 3]}
WITHOUT_LINEAR_PARTS = {"decaying", "singular", "pairs", "shifted"}
SYMMETRIC_BY_DEFAULT = {"equation", "pairs", "shifted"}  # until they are solved


@pytest.mark.parametrize("dim", [1, 2, 3])
class KernelContract:
    options = {}
    channels = (2, 3)

    def options_in(self, dim):
        return self.options

    @pytest.fixture
    def build(self, name, dim):
        def build(low=0.0, side=1.0):
            torch.manual_seed(0)
            domain = [[low, low + side]] * dim
            options = {"resolution": 17, "self_term": True, "precision": "float64"}
            options |= self.options_in(dim)
            if dim not in DIMENSIONS.get(name, [dim]):
                with pytest.raises(InputError, match="1D|axes"):
                    kernel_class(name)(dim)
                pytest.skip("it refuses this dimension")
            kernel = kernel_class(name)(dim, *self.channels, domain=domain, **options)
            state = kernel.state_dict()
            for key in [key for key in state if key == "rest.coefficients"]:
                state[key] += 1e-3 * torch.randn_like(state[key])
            kernel.load_state_dict(state)
            with torch.no_grad():  # some start with outputs of zero
                for parameter in kernel.parameters():
                    parameter += 0.02 * torch.randn_like(parameter)
            return kernel

        return build

    @pytest.fixture
    def pairs(self, dim):
        return torch.rand(2, 40, dim, dtype=torch.float64)

    def test_each_pair_stands_alone(self, build, pairs):
        kernel, (x, y) = build(), pairs
        values, local = kernel.with_local_terms(x, y)
        assert values.shape == (40, *self.channels[::-1]) == local[:, -1].shape
        singly = torch.cat([kernel(x[[k]], y[[k]]) for k in range(40)])
        assert relative(singly, values) < 1e-12 and values.std(0).min() > 0

    def test_it_is_finite_on_the_diagonal_and_the_walls(self, build, pairs):
        kernel, x = build(), torch.cat([pairs[0], pairs[0].round()])
        total = kernel(x, x).sum() + kernel(x, x.flip(0)).sum()
        gradients = torch.autograd.grad(total, list(kernel.parameters()), allow_unused=True)
        assert total.isfinite() and all(g is None or g.isfinite().all() for g in gradients)

    def test_its_gradient_is_its_change(self, build, pairs):
        kernel = build()
        weights = dict(kernel.named_parameters())
        direction = {name: torch.randn_like(weight) for name, weight in weights.items()}

        def along(step):
            moved = {name: weights[name].detach() + step * direction[name] for name in weights}
            return torch.func.functional_call(kernel, moved, tuple(pairs[:, :3]))

        step = torch.zeros((), dtype=torch.float64, requires_grad=True)
        assert torch.autograd.gradcheck(along, step, eps=1e-7)

    def test_its_linear_parts_make_it_up(self, name, build, pairs):
        kernel = build()
        parts = kernel.linear_parts()
        assert bool(parts) == (name not in WITHOUT_LINEAR_PARTS)
        if not parts:
            pytest.skip("it has none")
        for part in parts:
            part.weights = 0.1 * torch.randn_like(part.weights)
        terms = [torch.einsum("pk,oik->poi", p.basis()(*pairs)[..., 0], p.weights) for p in parts]
        assert relative(sum(terms), kernel(*pairs)) < 1e-10

    def test_units_do_not_matter(self, build, pairs):
        assert relative(build(40, 0.05)(*(40 + 0.05 * pairs)), build()(*pairs)) < 1e-9

    def test_it_is_symmetric_just_if_it_says_so(self, name, build, pairs):
        kernel, (x, y) = build(), pairs
        assert kernel.symmetric == self.options.get("symmetric", False)
        asymmetry = relative(kernel(x, y), kernel(y, x))
        assert (asymmetry < 1e-9) == (kernel.symmetric or name in SYMMETRIC_BY_DEFAULT)


@pytest.mark.parametrize("name", KERNELS)
class TestEveryKernel(KernelContract):
    pass


@pytest.mark.parametrize("name", ["augnn"])
class TestSymmetricWithFeatures(KernelContract):
    options = {"symmetric": True, "features": ["diagonal", "waves", "walls"]}
    channels = (1, 1)


@pytest.mark.parametrize("name", ["singular"])
class TestReciprocal(KernelContract):
    options = {"reciprocal": True}
    channels = (1, 1)

    def test_only_its_smooth_rest_tells_x_from_y(self, build, pairs):
        kernel, (x, y) = build(), pairs
        assert relative(kernel(x, y), kernel(y, x)) > 1e-6
        kernel.rest.coefficients.zero_()
        assert relative(kernel(x, y), kernel(y, x)) < 1e-10


@pytest.mark.parametrize("name", ["singular"])
class TestAPowerAndClampedWalls(KernelContract):
    def options_in(self, dim):
        return {"singularity": 2, "walls": [["clamped", "free"]] * dim}


@pytest.mark.parametrize("name", ["singular"])
class TestAPlume(KernelContract):
    def options_in(self, dim):
        return {"drift": [[0.3] * (dim + 1)] * dim, "walls": [["zero", "zero"]] * dim}

    def test_units_do_not_matter(self, name, dim):
        """A drift is per unit of length."""
        if dim == 1:
            pytest.skip("it refuses this dimension")

        def values(side):
            torch.manual_seed(0)
            drift = [[9 / side] * (dim + 1)] * dim
            kernel = kernel_class(name)(dim, domain=[[0, side]] * dim, drift=drift)
            kernel.strengths.detach().fill_(1)
            return kernel(*(side * torch.rand(2, 40, dim, dtype=torch.float64)))

        assert relative(values(0.05), values(1)) < 1e-5


@pytest.mark.parametrize("name", ["singular"])
class TestAReciprocalVector(KernelContract):
    options = {"reciprocal": True, "directional": True}
    channels = (2, 2)

    def test_swapping_x_and_y_transposes_it(self, build, pairs):
        kernel, (x, y) = build(), pairs
        kernel.rest.coefficients.zero_()
        assert relative(kernel(x, y).mT, kernel(y, x)) < 1e-10
        assert relative(kernel(x, y), kernel(y, x)) > 1e-3
