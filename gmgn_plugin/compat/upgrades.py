"""Reading the configs and checkpoints that older releases stored.

An upgrade takes a file's content from one version to the next, in memory. A key that is new in a
version gets the value that does what the older version did, whatever today's default is. A stopped
run goes on from its weights if it had chosen its model, and else chooses again.

Datasets and plain models need no upgrade: later versions only add optional parts to them.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from gmgn_plugin.compat.sampled_recipe import simplest_good_enough
from gmgn_plugin.config.file import Config, leaves, read_yaml, with_values
from gmgn_plugin.models.origin import Origin
from gmgn_problems.formats import RUN

Checkpoint = dict[str, Any]


def _config_from_1(config: Config) -> Config:
    new_keys: dict[str, Any] = {
        "model.network.kernel": None,
        "model.quadrature": None,
        "training.true_domain": False,
    }
    given = dict(leaves(config))
    if given.get("training.protocol") == "sampled":
        new_keys["training.offset"] = True
    return with_values(config, {key: given.get(key, value) for key, value in new_keys.items()})


def _checkpoint_from_1(old: Checkpoint) -> Checkpoint:
    """In version 1, the numbers of candidates and of scores told whether it was still choosing."""
    fit: dict[str, Any] = {"losses": old["losses"], "notes": {}}
    candidates = old["candidates"]
    scores = old["scores"]
    if old["fit"] is not None and (len(candidates) == 1 or len(scores) == len(candidates)):
        fit |= {key: old["fit"][key] for key in ("weights", "optimizer")}
        fit["sum"] = old["fit"]["mlmi"]
        fit["choices"] = candidates[simplest_good_enough(scores) if scores else 0]
    kept = {key: old[key] for key in ("seconds", "data")}
    return kept | {"config": _config_from_1(old["config"]), "fit": fit}


def _config_from_2(config: Config) -> Config:
    given = dict(leaves(config))
    new_keys: dict[str, Any] = {"training.tensorboard": False, "training.launch_logger": False}
    if given.get("training.protocol") == "solved":
        new_keys["model.network.singularity"] = "auto"
    return with_values(config, {key: given.get(key, value) for key, value in new_keys.items()})


def _checkpoint_from_2(old: Checkpoint) -> Checkpoint:
    """Version 2 had the choices in one dict, and all that its stages had found in another."""
    fit = old["fit"]
    config = _config_from_2(old["config"])
    new = {"config": config, "data": old["data"], "seconds": old["seconds"]}
    if "weights" not in fit:
        return new
    network = dict(fit.get("choices", {}))
    parts = {key: network.pop(key, None) for key in ("quadrature", "self_term")}
    for key, value in zip(("levels", "correction_range"), fit["sum"] or (None, None), strict=True):
        network.pop(key, None)
        parts[key] = value
    found = fit["notes"]
    origin = Origin(
        config,
        fit["losses"],
        is_solved=found.get("solve_suffices", False),
        unseen_error=max(found.get("held_out_error", 0.0), found.get("overfit", 0.0)),
        rival_distance=found.get("kernel_deviation", 0.0),
        open_question="G close to y = x",
    )
    model = {
        "parts": parts | {"network": network},
        "weights": fit["weights"],
        "origin": vars(origin),
    }
    notes = {"first": 0, "powers": found.get("held_out_powers", [])}
    notes |= {key: found[key] for key in found.keys() & {"cool_down"}}
    return new | {"model": model, "notes": notes} | {k: fit[k] for k in fit.keys() & {"optimizer"}}


# By the version that each starts from.
_CONFIG_UPGRADES = {1: _config_from_1, 2: _config_from_2}
_CHECKPOINT_UPGRADES = {1: _checkpoint_from_1, 2: _checkpoint_from_2}


def _upgraded(
    content: dict[str, Any], stored: object, path: Path, upgrades: dict[int, Callable[..., Any]]
) -> dict[str, Any]:
    for version in range(RUN.readable(stored, path), RUN.version):
        content = upgrades[version](content)
    return content


def read_config(path: Path) -> Config:
    """A run's config.yaml in today's format, or a user's own file of settings as it is."""
    config = read_yaml(path)
    if not isinstance(config.get("run"), dict):
        return config
    return _upgraded(config, config["run"].get("format_version", 1), path, _CONFIG_UPGRADES)


def upgraded_checkpoint(checkpoint: Checkpoint, path: Path) -> Checkpoint:
    return _upgraded(checkpoint, checkpoint.get("format_version"), path, _CHECKPOINT_UPGRADES)
