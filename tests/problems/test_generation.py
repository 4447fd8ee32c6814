import numpy as np
import pytest
import xarray as xr
from physicsnemo.datapipes import ZarrReader
from scipy import integrate, special
from threadpoolctl import threadpool_limits

from gmgn_plugin import solution_error
from gmgn_problems import InputError, generate, open_dataset, save_dataset, solvers
from gmgn_problems.catalog import PROBLEMS
from gmgn_problems.catalog.problem import DEFAULTS
from gmgn_problems.forcings import FourierSeries, random_forcings
from gmgn_problems.galerkin import Galerkin
from tests.truth import even, relative, weights


def pairs(problem, split="train", **options):
    tree = generate(problem, **options)
    return tree[split]["f"].values[:, 0], tree[split]["u"].values[:, 0]


@pytest.mark.parametrize(
    ("problem", "k", "published"),
    [
        ("schrodinger1d", 2, 0.351),
        ("schrodinger1d", 3, 1.279),
        ("poisson2d", 2, 3.03),
        ("poisson2d", 3, 12.86),
    ],
)
def test_the_data_are_as_rough_as_the_papers(problem, k, published):
    _, u = pairs(problem, "test")
    x = np.linspace(0, 1, u.shape[1])
    hats = np.array([np.interp(x, x[:: 2**k], e) for e in np.eye(len(x[:: 2**k]))]).T
    projector = hats @ np.linalg.pinv(hats)
    fit = u @ projector if u.ndim == 2 else projector @ u @ projector
    assert 100 * solution_error(fit, u) == pytest.approx(published, rel=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["airy1d", "log1d", "darcy2d", "disk2d"])
def test_the_number_of_threads_changes_no_digit(name):
    def made_with(threads):
        with threadpool_limits(threads):
            return generate(name, grid=17, noise=0.1)

    assert made_with(1).identical(made_with(2))


def test_1d_forcings_have_the_gaussian_covariance():
    s = np.linspace(0, 1, 101)
    f = random_forcings(np.random.default_rng(0), 20_000, 1, 0.03).on_grid([s])
    assert (
        np.abs(np.cov(f.T) - np.exp(-(np.subtract.outer(s, s) ** 2) / (2 * 0.03**2))).max() < 0.04
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["poisson1d", "schrodinger1d", "airy1d", "poisson2d", "darcy2d", "mixed2d", "poisson3d"]
)
def test_a_finer_reference_changes_nothing(name, monkeypatch):
    dim = PROBLEMS[name].dim
    _, u = pairs(name, train=2, test=0)
    monkeypatch.setitem(solvers.REFERENCE_CELLS, dim, 2 * solvers.REFERENCE_CELLS[dim])
    assert 0 < solution_error(u, pairs(name, train=2, test=0)[1]) < (1e-6 if dim == 1 else 1e-4)


@pytest.mark.parametrize("name", ["log1d", "poisson1d"])
def test_1d_solutions_match_adaptive_quadrature(name):
    problem, forcing = PROBLEMS[name], random_forcings(np.random.default_rng(1), 1, 1, 0.03)
    (low, high), axes = problem.interval, even([513], *problem.interval)

    def integrand(y, x):
        g = np.log(abs(x - y)) if name == "log1d" else min(x, y) - x * y
        return g * forcing.on_grid([np.array([(y - low) / (high - low)])]).item()

    truth = [
        integrate.quad(integrand, low, high, (x,), points=[x], limit=500, epsabs=1e-10)[0]
        for x in axes[0][::64]
    ]
    assert relative(problem.solve(forcing, axes)[0, ::64], truth) < 1e-6


@pytest.mark.parametrize(
    ("name", "diffusion", "potential"),
    [
        ("airy1d", 1, lambda x: 100 * x),
        ("schrodinger1d", 0.01, lambda x: x**2 + 1.5 * np.exp(-((4 * x) ** 4))),
    ],
)
def test_1d_solutions_satisfy_the_papers_equations(name, diffusion, potential):
    f, u = pairs(name, grid=4097, train=2, test=0)
    x = np.linspace(*PROBLEMS[name].interval, 4097)
    left = -diffusion * np.diff(u, 2) / (x[1] - x[0]) ** 2 + (potential(x) * u)[:, 1:-1]
    assert relative(left, f[:, 1:-1]) < 1e-4
    assert not u[:, [0, -1]].any()


def test_darcy_solutions_satisfy_the_equation():
    (f,), (u,) = pairs("darcy2d", grid=129, train=1, test=0)
    a = PROBLEMS["darcy2d"].solve.diffusion(even([129, 129]))
    left = -sum(np.gradient(a * np.gradient(u, 1 / 128, axis=k), 1 / 128, axis=k) for k in (0, 1))
    assert relative(left[2:-2, 2:-2], f[2:-2, 2:-2]) < 2e-2


@pytest.mark.parametrize("dim", [2, 3])
def test_poisson_solutions_match_a_closed_form(dim):
    sine = np.array([0.5j, -0.5j])  # sin(3 pi s), from the frequencies -3 pi and 3 pi
    forcing = FourierSeries(np.prod(np.meshgrid(*[sine] * dim), 0)[None], np.array([-3, 3]) * np.pi)
    axes = even([DEFAULTS[dim][0]] * dim)
    truth = np.prod(np.sin(3 * np.pi * np.array(np.meshgrid(*axes))), 0) / (9 * dim * np.pi**2)
    assert relative(PROBLEMS[f"poisson{dim}d"].solve(forcing, axes)[0], truth) < 1e-5


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "limit"),
    [
        ("poisson1d", 1e-4),
        ("log1d", 1e-4),
        ("airy1d", 3e-4),
        ("schrodinger1d", 3e-3),
        ("disk2d", 1e-2),
        ("mixed2d", 5e-3),
        ("poisson3d", 1e-2),
    ],
)
def test_the_stored_kernel_reproduces_the_data(name, limit):
    tree = generate(name, train=3, test=0)
    axes = [tree[dim].values for dim in tree["train/f"].dims[2:]]
    f, u, g = (tree[key].values for key in ("train/f", "train/u", "kernel"))
    summed = (f.reshape(3, -1) * weights(axes).numpy()) @ g.reshape(len(g), -1).T
    assert relative(summed, u.reshape(3, -1)[:, tree["kernel_row"]]) < limit


def test_the_reference_kernels_from_fine_solves_match_closed_forms():
    axes, rows = even([65, 65]), np.array([70, 700, 2112, 3000])
    off_diagonal = rows[:, None] != np.arange(65**2)
    exact = PROBLEMS["poisson2d"].kernel(axes, rows).reshape(4, -1)[off_diagonal]
    for solver in solvers.Elliptic(), Galerkin(lambda x1, x2: (1, 0, 1)):
        assert relative(solver.kernel_rows(axes, rows).reshape(4, -1)[off_diagonal], exact) < 1e-4

    x = np.linspace(0, 1, 33)
    ai, _, bi, _ = special.airy(100 ** (1 / 3) * x)
    rising, falling = bi * ai[0] - ai * bi[0], ai * bi[-1] - bi * ai[-1]
    upper = np.triu(np.outer(rising, falling)) * np.pi / (100 ** (1 / 3) * falling[0])
    found = PROBLEMS["airy1d"].kernel([x], np.arange(33))
    assert relative(found, upper + np.triu(upper, 1).T) < 1e-8


@pytest.mark.slow
def test_mixed2d_satisfies_its_equation_and_its_insulated_wall():
    (f,), (u,) = pairs("mixed2d", grid=129, train=1, test=0, length_scale=0.6)
    x1, x2 = np.meshgrid(*even([129, 129]), indexing="ij")
    solver = PROBLEMS["mixed2d"].solve
    (a11, a12, a22), (b1, b2) = solver.diffusion(x1, x2), solver.drift(x1, x2)
    u1, u2 = np.gradient(u, 1 / 128, edge_order=2)
    flux = a11 * u1 + a12 * u2, a12 * u1 + a22 * u2
    left = b1 * u1 + b2 * u2 - sum(np.gradient(q, 1 / 128, axis=k) for k, q in enumerate(flux))
    assert relative(left[2:-2, 2:-2], f[2:-2, 2:-2]) < 1e-2
    assert abs(flux[0][-1]).max() < 1e-2 * abs(flux[0]).max() and u[-1].any()


@pytest.mark.parametrize("name", ["airy1d", "darcy2d"])
def test_a_seed_gives_the_same_functions_on_any_grid_and_with_any_training_size(name):
    coarse, fine = (
        pairs(name, "test", grid=17, train=1, test=2),
        pairs(name, "test", grid=33, train=3, test=2),
    )
    for few, many in zip(coarse, fine, strict=True):
        assert relative(few, many[(..., *[slice(None, None, 2)] * (few.ndim - 1))]) < 1e-6
    assert relative(pairs(name, "test", grid=17, train=1, test=2, seed=1)[0], coarse[0]) > 0.5


def test_noise_touches_the_training_responses_only():
    clean, noisy = generate("poisson1d"), generate("poisson1d", noise=0.1)
    assert solution_error(noisy["train/u"].values, clean["train/u"].values) == pytest.approx(
        0.1, rel=0.02
    )
    assert noisy["test"].equals(clean["test"]) and noisy["train/f"].equals(clean["train/f"])


def test_a_store_opens_whole_in_xarray_and_in_physicsnemo(tmp_path):
    tree, path = generate("disk2d", grid=9, train=5, test=3), tmp_path / "d.zarr"
    save_dataset(tree, path)
    assert open_dataset(path).identical(tree)
    assert xr.open_datatree(path, engine="zarr").identical(tree)
    reader = ZarrReader(path / "test")
    assert len(reader) == 3
    assert relative(reader[2][0]["u"], tree["test/u"].values[2]) < 1e-6


def test_a_failed_write_keeps_the_old_store(tmp_path, monkeypatch):
    tree, path = generate("poisson1d", grid=9, train=2, test=0), tmp_path / "d.zarr"
    save_dataset(tree, path)
    with pytest.raises(InputError, match="--force"):
        save_dataset(tree, path)
    monkeypatch.setattr(xr.DataTree, "to_zarr", lambda self, draft, **_: (draft.mkdir(), 1 / 0))
    with pytest.raises(ZeroDivisionError):
        save_dataset(generate("airy1d", grid=9), path, force=True)
    assert open_dataset(path).identical(tree)
    assert list(tmp_path.iterdir()) == [path]
