"""The fit's own error: what it leaves of u, and the detail it has that no source can check."""

from collections.abc import Iterator

import numpy as np

from gmgn_plugin.uncertainty.doubts.base import Cause, Doubt, finds_doubts
from gmgn_plugin.uncertainty.evidence import Evidence

FIT = Cause(
    "fit", "the fit does not carry over well to sources that it has not seen. Add more samples."
)
FIT_FACTOR = 3.0  # eps_G over the error in u, of a fit that more training would improve
SMOOTH_NOISE_FACTOR = 0.7  # the same, of smooth noise
ROUNDING = 1e-7  # single precision leaves G this far off, and u ten times as far
# Of the detail that no source checks, up to this share is wrong: less if the responses check it.
UNCHECKED = 0.2
UNCHECKED_IF_RECIPROCAL = 0.07
BEYOND_THE_FAINTEST = 10  # its relative error, over that along the faintest sources


@finds_doubts
def misfit(evidence: Evidence) -> Iterator[Doubt]:
    residuals = evidence.residuals
    factor = SMOOTH_NOISE_FACTOR + residuals.linear_share * (FIT_FACTOR - SMOOTH_NOISE_FACTOR)
    seen = factor * _beyond_rounding(residuals.smooth)
    yield Doubt(FIT, max(seen, _beyond_rounding(evidence.origin.unseen_error), ROUNDING))


@finds_doubts
def unchecked_detail(evidence: Evidence) -> Iterator[Doubt]:
    """On a line, a solve or a known shape fixes the detail. A network can invent or miss it."""
    network = evidence.model.network
    if network.dim == 1 and (evidence.origin.is_solved or not network.features):
        return
    most = UNCHECKED_IF_RECIPROCAL if network.reciprocal or network.symmetric else UNCHECKED
    detail = evidence.unchecked
    # A network fits few samples closely whatever it does beyond them, but then most is unchecked.
    share = min(most, max(most * detail.share, BEYOND_THE_FAINTEST * detail.faint_error))
    yield Doubt(FIT, place=(np.ones(1), share**2 * detail.power[:, None]))


def _beyond_rounding(error_in_u: float) -> float:
    return max(error_in_u**2 - (10 * ROUNDING) ** 2, 0) ** 0.5
