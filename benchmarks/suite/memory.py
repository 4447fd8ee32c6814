"""Records in time and a sweep, with 1% noise and a fixed seed."""

from .common import WITH_MEMORY, Values, attributes, measured


class WithMemory:
    params, param_names = [WITH_MEMORY], ["problem"]

    @attributes(timeout=1800)
    def setup_cache(self) -> Values:
        return measured("learning", "with_memory")

    @attributes(unit="relative error")
    def track_solution_error(self, values: Values, problem: str) -> float:
        """On new records, or on the sweeps of new loads."""
        return values["solution_error", problem]

    @attributes(unit="relative error")
    def track_rivals_error(self, values: Values, problem: str) -> float:
        """Of a bank of filters, on the same."""
        return values["rivals_error", problem]

    @attributes(unit="relative error")
    def track_kernel_error(self, values: Values, problem: str) -> float:
        """Of the steady G."""
        return values["kernel_error", problem]

    @attributes(unit="seconds")
    def track_training_time(self, values: Values, problem: str) -> float:
        """With the search for the modes."""
        return values["time", problem]
