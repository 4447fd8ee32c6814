"""Reading what older releases stored. All knowledge of old formats is here.

An upgrade takes a file's content from one version to the next, in memory. An old run must resume
and repeat with the recipe that it began with, so a key that is new in a version gets the value
that does what the older version did, whatever today's default is.

Datasets and models need no upgrade so far: later versions only add optional parts to them.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from gmgn_plugin.runs.config_file import Config, leaves, read_yaml, with_values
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
    """Version 1 had no stages: the numbers of scores and of losses told how far it was."""
    fit: dict[str, Any] = {"done": [], "losses": old["losses"], "notes": {}}
    if old["fit"] is not None:
        fit |= {key: old["fit"][key] for key in ("weights", "optimizer")}
        fit |= {"sum": old["fit"]["mlmi"], "done": ["scale"]}
    notes = {"candidates": old["candidates"], "scores": old["scores"]}
    if len(old["candidates"]) > 1 and len(old["scores"]) < len(old["candidates"]):
        fit = {"done": [], "losses": [], "trial": fit}
    elif len(old["losses"]) > old["config"]["training"]["steps"] // 2:
        fit["done"] += ["descend to 50%", "widen"]
    kept = {key: old[key] for key in ("seconds", "data")}
    return kept | {"config": _config_from_1(old["config"]), "fit": fit | {"notes": notes}}


# By the version that each starts from.
_CONFIG_UPGRADES = {1: _config_from_1}
_CHECKPOINT_UPGRADES = {1: _checkpoint_from_1}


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
