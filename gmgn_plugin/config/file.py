"""A config as plain data: nested dicts, as config.yaml holds them. Needs no torch."""

import copy
import re
import unicodedata
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import yaml

from gmgn_problems.errors import InputError
from gmgn_problems.readers.text import decode

Config = dict[str, Any]

# The recipe in conf/ that each value of training.protocol comes from.
RECIPE_OF_PROTOCOL = {"solved": "default", "sampled": "sampled", "paper": "paper"}


def leaves(config: Config, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Each value, with its dotted key."""
    for key, value in config.items():
        if isinstance(value, dict):
            yield from leaves(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def with_values(config: Config, values: Mapping[str, Any]) -> Config:
    """A copy with these dotted keys set."""
    config = copy.deepcopy(config)
    for key, value in values.items():
        *path, name = key.split(".")
        section = config
        for part in path:
            section = section.setdefault(part, {})
        section[name] = value
    return config


def groups_of(config: Config) -> dict[str, str]:
    """The choices of model and recipe that a config, perhaps a partial one, came from."""
    values = dict(leaves(config))
    groups = {}
    if "model.augmented" in values:
        groups["model"] = "gl_aug" if values["model.augmented"] else "gl"
    elif "model._target_" in values:
        groups["model"] = "gmgn"
    if "training.protocol" in values:
        groups["recipe"] = RECIPE_OF_PROTOCOL.get(str(values["training.protocol"]), "default")
    named = (name for name in ("model", "recipe") if values.get(name) is not None)
    return groups | {name: str(values[name]).lower() for name in named}


def read_yaml(path: Path) -> Config:
    """Nothing in the file is resolved, imported or run."""
    # As pasted from a page or typed in an editor: fences, wide letters, hard spaces and tabs.
    text = re.sub(r"(?m)^```.*$", "", unicodedata.normalize("NFKC", decode(path))).expandtabs(2)
    try:
        config = yaml.safe_load(text)
    except yaml.YAMLError as error:
        problem = " ".join(str(error).split())
        raise InputError(f"{path} is not valid YAML: {problem}. Correct it.") from error
    if not isinstance(config, dict):
        raise InputError(f"{path} holds no settings. Give a run's config.yaml, or a part of one.")
    return config
