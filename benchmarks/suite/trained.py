"""The operators that default runs return, on a batch of 8. benchmarks/models/ keeps them."""

from importlib.metadata import version

from .common import TENFOLD_TRAINED, TRAINED_CASES, Skipped, Values, attributes, measured


class Trained:
    params, param_names = [TRAINED_CASES], ["case"]

    @attributes(timeout=1800)
    def setup_cache(self) -> Values:
        if version("greenmgnet") in ("0.1.0", "0.2.0"):  # which cannot open the stored models
            return Skipped()
        return measured("trained", "trained_operators")

    @attributes(
        unit="ratio",
        params=[["dense", "sparse_lu", "fno"], TRAINED_CASES],
        param_names=["other", "case"],
    )
    def track_time_against(self, values: Values, other: str, case: str) -> float:
        """The dense product is torch's or NumPy's, if faster; the LU is of the true equation."""
        return values["time", case] / values[other, case]

    @attributes(unit="ratio")
    def track_error_against_dense(self, values: Values, case: str) -> float:
        """eps_u of the frozen operator, over that of the same model with the dense sum."""
        return values["error", case]

    @attributes(
        unit="ratio",
        params=[["freezing", "time", "memory"], list(TENFOLD_TRAINED)],
        param_names=["cost", "problem"],
    )
    def track_ten_times_the_points(self, values: Values, cost: str, problem: str) -> float:
        return values["growth", cost, problem]

    @attributes(unit="seconds")
    def track_time_to_freeze(self, values: Values, case: str) -> float:
        return values["freezing", case]

    @attributes(unit="products")
    def track_products_that_repay_freezing(self, values: Values, case: str) -> float:
        """Against a dense matrix that cost nothing to make."""
        return values["freezing", case] / (values["dense", case] - values["time", case])
