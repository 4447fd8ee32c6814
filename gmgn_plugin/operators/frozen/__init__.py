"""An operator whose kernel values are all precomputed."""

from gmgn_plugin.operators.frozen.operator import FrozenOperator

__all__ = ["FrozenOperator"]
