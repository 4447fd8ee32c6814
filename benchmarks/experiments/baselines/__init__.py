"""What a user would pick instead of a network for G. None sees the test split."""

from benchmarks.experiments.baselines.base import Baseline
from benchmarks.experiments.baselines.fno import PaddedFNO
from benchmarks.experiments.baselines.least_squares import Ridge, SmoothLeastSquares
from benchmarks.experiments.baselines.series import TwoPieceSeries

BASELINES: dict[str, type[Baseline]] = {
    "fno": PaddedFNO,
    "least_squares": Ridge,
    "smooth_least_squares": SmoothLeastSquares,
    "series": TwoPieceSeries,
}
