"""How many operators the code for a GPU runs, which sets its time there. Views do not count."""

from .common import LAUNCHED, Values, attributes, measured


class Launches:
    params, param_names = [LAUNCHED], ["job"]

    @attributes(timeout=600)
    def setup_cache(self) -> Values:
        return measured("launches", "launches")

    @attributes(unit="operators")
    def track_operators(self, values: Values, job: str) -> float:
        """A step's are all in one CUDA graph."""
        return values[job,]
