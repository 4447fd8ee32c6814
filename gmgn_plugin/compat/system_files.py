"""A `GreenSystem` of format 2, which held a whole real model, its core."""

from typing import Any

from torch import Tensor, nn


def arguments_from_2(old: dict[str, Any]) -> dict[str, Any]:
    core = {name: value for name, value in (old["core"] or {}).items() if value is not None}
    kept = ("augmented", "p", "levels", "correction_range", "order", "tolerance")
    new = {
        name: core[name] for name in (*kept, "network", "self_term", "quadrature") if name in core
    }
    new |= {name: old[name] for name in ("geometry", "is_complex", "basis", "boundary_points")}
    new["precision"] = old["precision"]
    new["out_channels"], new["in_channels"] = old["channels"]
    new["has_kernel"] = bool(core)
    new["low_rank"] = {name: old[name] for name in ("tables", "boundary_shape", "doubt")}
    if "trust" in core and old["uncertainty"] is not None:
        new["trust"] = core["trust"] | {name: old[name] for name in ("coverage", "uncertainty")}
    return new


def rename_weights(model: nn.Module, state: dict[str, Tensor], prefix: str, *_: object) -> None:
    """A hook for `load_state_dict`."""
    if f"{prefix}terms.fields" not in state:
        return
    for old, new in (f"{prefix}core.", prefix), (f"{prefix}terms.", f"{prefix}low_rank."):
        for key in [key for key in state if key.startswith(old)]:
            state[new + key.removeprefix(old)] = state.pop(key)
    if not model.has_kernel:  # it had no core, and the network that it has now is idle
        for key, weights in model.state_dict(prefix=prefix).items():
            state.setdefault(key, weights)
