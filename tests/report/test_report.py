import re

import numpy as np
import pytest
import xarray as xr

from gmgn_plugin import report, train
from gmgn_plugin.report.equation_figure import plot_equation
from gmgn_problems import from_arrays, generate
from tests.truth import box_mesh, relative, sine_pairs, square_pairs

TINY = ["training.steps=3", "model.network.width=16"]
AUGNN = ["model.network.kernel=augnn"]  # quicker than the default


def panel(figure, title):
    return next(ax for ax in figure.axes if ax.get_title().startswith(title))


def test_the_kernel_is_drawn_with_x_across_on_a_map_centred_on_zero(poisson_run):
    figure, x = report.plot_kernel(poisson_run), np.linspace(0, 1, 513)
    mesh, error = (panel(figure, title).collections[0] for title in ("G", "E_G"))
    exact = np.minimum.outer(x, x) - np.outer(x, x)
    assert relative(mesh.get_array().data, exact) < 1e-3
    assert mesh.get_clim() == (-0.25, 0.25)
    np.testing.assert_allclose(error.get_array(), np.abs(mesh.get_array() - exact), atol=1e-7)


def test_the_figures_show_the_runs_own_numbers(poisson_run, darcy_run):
    values = panel(report.plot_modes(poisson_run), "singular values").lines[0].get_ydata()
    np.testing.assert_allclose(values, (np.pi * np.arange(1, 11)) ** -2, rtol=5e-3)
    titles = [
        ax.get_title() for ax in report.plot_predictions(darcy_run).axes if "ε_u" in ax.get_title()
    ]
    best, median, worst = (float(title.split()[-1]) for title in titles)
    assert best < median < worst


def test_the_pairs_drawn_are_those_of_the_runs_fast_sum(tmp_path):
    # Left open, a fit as exact as rounding takes the dense sum on some processors.
    train("poisson1d", overrides=["model.levels=2", "model.correction_range=7"], out=tmp_path / "r")
    dots = report.plot_mlmi_points(tmp_path / "r").axes[0]
    share = sum(len(level.get_offsets()) for level in dots.collections) / 513**2
    assert share == pytest.approx(0.125, abs=0.001)
    assert dots.get_title().startswith(f"{share:.1%}")


@pytest.mark.slow
def test_a_page_compares_runs_and_needs_no_network(poisson_run, darcy_run, tmp_path, gmgn):
    assert gmgn("report", poisson_run, darcy_run, "--out", tmp_path / "r.html")[0] == 0
    page = (tmp_path / "r.html").read_text()
    assert re.findall(r'(?:src|href)="(\w+)', page) == ["data"] * page.count("<h2>") != []
    assert "<th>poisson1d</th><th>darcy2d</th>" in page and "least-squares" in page
    assert gmgn("report", poisson_run, "--out", tmp_path / "r.html")[0] == 2


def test_names_from_a_file_stay_text(tmp_path):
    x, name = np.linspace(0, 1, 30), r"<script>$\bad{$ 温度"
    f, u = sine_pairs(10, x)
    fields = {
        "f": (("sample", "z"), f),
        "u": (("sample", "z"), u, {"long_name": name, "units": "K"}),
    }
    xr.Dataset(fields, {"z": ("z", x, {"units": "m"})}).to_netcdf(
        tmp_path / "d.nc", engine="h5netcdf"
    )
    train(tmp_path / "d.nc", overrides=TINY, out=tmp_path / "run")
    page = (tmp_path / "run/report.html").read_text()
    assert "<script>" not in page and "&lt;script&gt;" in page
    axes = report.plot_predictions(tmp_path / "run").axes[0]
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("z [m]", f"{name} [K]")


def noise(*shape):
    return np.random.default_rng(0).standard_normal(shape)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("data", "settings", "kernel_rows"),
    [
        (lambda: generate("poisson3d", grid=6, train=4, test=1), AUGNN, 2),
        (lambda: generate("disk2d", grid=9, train=4, test=0), [], 2),
        (lambda: from_arrays(noise(9, 2, 20), noise(9, 3, 12) + 9), AUGNN, 6),
        (lambda: from_arrays(noise(9, 8, 7), noise(9, 12), x=noise(12, 2) % 1), [], 2),
    ],
)
def test_every_kind_of_data_gets_its_panels(data, settings, kernel_rows, tmp_path):
    train(data(), overrides=[*TINY, *settings], out=tmp_path / "run")
    titles = [ax.get_title() for ax in report.plot_kernel(tmp_path / "run").axes]
    assert titles.count("slices") == kernel_rows


def test_the_equations_coefficients_on_a_line_are_drawn(tmp_path):
    data = generate("airy1d", grid=257, train=20, test=2)
    train(data, overrides=["training.steps=1", "model.network.width=8"], out=tmp_path / "run")
    x, drawn = panel(plot_equation(tmp_path / "run"), "loss").lines[0].get_data()
    np.testing.assert_allclose(drawn, 100 * x, atol=0.2)


def test_the_equations_coefficients_are_drawn(tmp_path):
    nodes, cells = box_mesh(30)
    f, u = square_pairs(30, nodes)
    data = from_arrays(f, u / 2, points=nodes, cells=cells)
    train(data, overrides=["training.steps=1", "model.network.width=8"], out=tmp_path / "run")
    drawn = panel(plot_equation(tmp_path / "run"), "diffusion").collections[0].get_array()
    np.testing.assert_allclose(drawn, 2, rtol=0.01)
    assert "<h2>The equation</h2>" in (tmp_path / "run/report.html").read_text("utf-8")
