import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.experiments.other_systems import smooth_sources
from gmgn_plugin.fitting.candidates.base import PROPOSERS
from gmgn_plugin.fitting.progress import Progress
from gmgn_plugin.fitting.trials import Contest
from gmgn_plugin.survey.locality import is_local
from gmgn_problems import from_arrays, generate
from gmgn_problems.store import from_tree
from tests.fitting.tasks import task_of

X, Y = np.linspace(0, 1, 70), np.linspace(0, 1, 129)


def local_pairs(noise=0.0, seed=0):
    sources = smooth_sources(30, 0.06, seed)
    u = np.random.default_rng(seed).normal((1 + X) * sources(X) + 5, noise)
    u[3, 10] = np.nan
    return from_arrays(sources(Y), u, x=X, y=Y, test=0)


@given(noise=st.sampled_from([0, 1e-3]), seed=st.integers(0, 100))
def test_a_multiple_of_f_is_local_on_any_grid(noise, seed):
    data = from_tree(local_pairs(noise, seed))
    assert is_local(data.train, data.geometry)


def test_a_narrow_kernel_is_not_local():
    data = from_tree(generate("schrodinger1d", train=30, test=0))
    assert not is_local(data.train, data.geometry)


def test_no_peak_may_imitate_a_local_operator():
    contest = Contest(task_of(local_pairs(), ["training.steps=10"]), Progress())
    proposed = (group for propose in PROPOSERS for group in propose(contest))
    parts = [it.parts for group in proposed for it in (group if type(group) is list else [group])]
    offered = {(part.network["kernel"], part.self_term) for part in parts}
    assert offered == {("series", False), ("series", True)}
