"""Where a step's time goes: each part against the work that it cannot avoid."""

from .common import DIMENSIONS, Values, attributes, measured


class Overhead:
    unit = "ratio"

    @attributes(timeout=600)
    def setup_cache(self) -> Values:
        return measured("overhead", "overheads")

    def track_network_against_matrix_products(self, values: Values) -> float:
        """The paper's network on the pairs of (2, 7), against the three products of each layer."""
        return values["network",]

    @attributes(params=[DIMENSIONS], param_names=["dimension"])
    def track_step_against_network(self, values: Values, dimension: str) -> float:
        return values["step", dimension]

    def track_fifty_times_the_samples(self, values: Values) -> float:
        """A default step with 10,000 samples, against 200."""
        return values["samples",]
