"""The survey finds the same whatever the order of the samples, and despite missing readings."""

import numpy as np
import pytest

from gmgn_plugin.survey.survey import Survey
from gmgn_problems import from_arrays, generate
from gmgn_problems.loading import as_dataset
from tests.truth import sine_pairs, string_pairs

X = np.linspace(0, 1, 129)


def survey_of(f, u):
    return Survey.of(as_dataset(from_arrays(f, u, test=0)))


@pytest.mark.parametrize("samples", [np.s_[3:4], np.s_[:]], ids=["one sample", "every sample"])
def test_a_missing_reading_turns_no_finding_off(samples):
    def with_gaps(f, u):
        rows = np.arange(len(u))[samples]
        u[rows, ..., 20 + rows] = np.nan
        return survey_of(f, u)

    assert with_gaps(*sine_pairs(30, X, modes=10)).is_roughly_reciprocal
    waves = with_gaps(*string_pairs(X, np.full(30, 20.0), modes=24))
    assert waves.wavenumber == pytest.approx(20, rel=0.03)
    airy = as_dataset(generate("airy1d", grid=257, train=20, test=0, length_scale=0.06))
    assert with_gaps(*airy.train).equation is not None


def test_the_last_of_many_samples_count_as_the_first_do():
    f, u = sine_pairs(600, X, modes=10)
    assert survey_of(f, u).box_walls == [["zero", "zero"]]
    u[300:] += np.random.default_rng(0).normal(size=(300, 1)) * X / 20
    assert survey_of(f, u).box_walls == [["zero", "free"]]
