"""Kernels that are singular away from their diagonal are warned of, and no others."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.experiments.calibration import KINDS, experiment
from benchmarks.experiments.other_systems import from_kernel, smooth_sources
from gmgn_plugin import train
from gmgn_plugin.survey.survey import Survey
from gmgn_problems import from_arrays, generate
from gmgn_problems.dataset import Pairs
from gmgn_problems.loading import as_dataset
from gmgn_problems.spaces import Grid
from gmgn_problems.store import to_tree
from tests.truth import box_mesh, sine_pairs, square_pairs

LINE = Grid([np.linspace(0, 1, 129)])
SHAPES = {"kink": lambda r: np.exp(-3 * np.abs(r)), "step": lambda r: (r > 0) * np.exp(-r)}


def delayed(shape, delay, share):
    def kernel(x, y):
        return SHAPES["kink"](x - y) + share * SHAPES[shape](x - y - delay)

    return from_kernel(kernel, LINE, smooth_sources(60, 0.03))


@settings(max_examples=6)
@given(st.sampled_from(list(SHAPES)), st.floats(0.25, 0.45), st.floats(0.05, 2))
def test_a_delay_is_found_where_it_is(shape, delay, share):
    x, y = Survey.of(delayed(shape, delay, share)).echo
    assert x - y == pytest.approx(delay, abs=0.03)


def test_a_faint_mirror_image_in_2d():
    data = as_dataset(generate("poisson2d", grid=41, train=80, test=0))
    assert Survey.of(data).echo is None
    f, u = data.train
    x, y = Survey.of(replace(data, train=Pairs(f, u + 0.03 * u[:, :, ::-1]))).echo
    np.testing.assert_allclose(y, [1 - x[0], x[1]], atol=0.03)


def test_none_on_a_mesh():
    nodes, cells = box_mesh(30)
    tree = from_arrays(*square_pairs(80, nodes), points=nodes, cells=cells)
    assert Survey.of(as_dataset(tree)).echo is None


@pytest.mark.parametrize("modes", [16, 35, 60])
def test_none_on_an_uneven_grid(modes):
    x = np.r_[0, np.sort(np.random.default_rng(modes).random(200)), 1]
    tree = from_arrays(*sine_pairs(100, x, modes=modes), x=x)
    assert Survey.of(as_dataset(tree)).echo is None


@pytest.mark.parametrize(
    ("problem", "sources"), [*(("airy1d", kind) for kind in KINDS), ("poisson2d", "local")]
)
def test_no_kind_of_source_passes_for_an_echo(problem, sources):
    assert Survey.of(experiment(problem, sources)).echo is None


def test_the_run_warns():
    settings = ["training.steps=2", "model.network.width=8"]
    history = train(to_tree(delayed("kink", 0.3, 0.1)), overrides=settings)[1]
    assert any("not smooth away from its diagonal" in said for said in history["warnings"])


@pytest.mark.slow
def test_the_estimate_counts_the_edge_that_is_rounded_off():
    history = train(to_tree(delayed("step", 0.3, 1)), overrides=["model.network.kernel=series"])[1]
    assert next(iter(history["doubts"])) == "echo"
    assert 1 / 5 < history["kernel_uncertainty"] / history["kernel_error"] < 5
