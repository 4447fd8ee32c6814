"""How fine a run's sum is at each stage. Tetrahedra have the crudest rules."""

import pytest

from gmgn_plugin import train
from gmgn_plugin.api import config_for
from gmgn_plugin.fitting import conclude, watched_descent
from gmgn_plugin.fitting.refine import Purpose
from gmgn_plugin.fitting.task import Task
from gmgn_plugin.operators.integral import Integral
from gmgn_plugin.operators.sums import build_sum
from gmgn_plugin.uncertainty.sum_error import Probe
from gmgn_problems import from_arrays, generate
from gmgn_problems.loading import as_dataset
from tests.truth import box_mesh, square_pairs


def test_tetrahedra_are_allowed_their_rules_asymmetry_and_no_more():
    nodes, cells = box_mesh(13, 3)
    f, u = square_pairs(60, nodes)
    for skew, is_expected in (0, True), (0.1, False):
        skewed = u * (1 + skew * nodes[:, 0])
        data = as_dataset(from_arrays(f, skewed, points=nodes, cells=cells, test=0))
        assert Task.of(data, config_for(data)).survey.is_reciprocal == is_expected


def test_the_solves_finer_sum_is_not_the_one_that_is_frozen(monkeypatch):
    solve_rest, solved_with = conclude.solve_rest, []

    def note_the_sum(model, task):
        solved_with.append(model.integral.sum.pairs)
        return solve_rest(model, task)

    monkeypatch.setattr(conclude, "solve_rest", note_the_sum)
    monkeypatch.setattr(conclude, "SOLVING_BOTH_WAYS", Purpose(1e-6, is_whole=False))
    tree = generate("poisson2d", grid=33, train=10, test=2, length_scale=0.4)
    model, _ = train(tree, overrides=["training.steps=5"])
    assert model.integral.sum.pairs < 0.6 * solved_with[0]


@pytest.mark.slow
def test_the_descent_does_not_fit_the_error_of_its_sum(monkeypatch):
    nodes, cells = box_mesh(17, 3)
    data = from_arrays(*square_pairs(60, nodes, modes=4), points=nodes, cells=cells)
    shares = {}

    def measure_and_stop(model, left_out, task):
        probe = Probe(model, task.pairs)
        exact = probe.response(model.integral.dense())
        leanest = Integral(build_sum(model.geometry, 1, None, 4), model.integral.quadrature)
        misfit = probe.size(exact - probe.u)
        for name, integral in ("trial", leanest), ("descent", model.integral):
            shares[name] = probe.size(probe.response(integral) - exact) / misfit
        raise StopIteration

    monkeypatch.setattr(watched_descent, "_steps_needed", measure_and_stop)
    with pytest.raises(StopIteration):
        train(data)
    assert shares["descent"] <= 0.25 < shares["trial"]
