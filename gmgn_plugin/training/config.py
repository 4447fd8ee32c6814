"""The training config: composed by Hydra from conf/, checked, and handed on as a plain dict."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import yaml
from hydra import compose, initialize_config_module
from hydra.core.global_hydra import GlobalHydra
from hydra.errors import HydraException
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from gmgn_problems.errors import InputError, require_integer, unknown
from gmgn_problems.readers.text import decode

Config = dict[str, Any]

GROUPS = {"model": ("gmgn", "gl", "gl_aug"), "recipe": ("default", "paper")}
# What each key takes: whole numbers from a minimum, one of some values, or a type.
RULES: dict[str, Any] = {
    "seed": 0,
    "model.levels": 0,
    "model.correction_range": 0,
    "model.order": (2, 4),
    "model.p": float,
    "model.self_term": bool,
    "model.precision": ("float32", "float64"),
    "model.network.width": 1,
    "model.network.depth": 1,
    "model.network.activation": ("rational", "silu"),
    "model.network.features": list,
    "model.network.symmetric": bool,
    "model.network.interface": ("average", "penalty"),
    "model.network.compiled": bool,
    "training.steps": 1,
    "training.optimizer": ("soap", "adam"),
    "training.learning_rate": float,
    "training.pairs": 1,
    "training.batch_size": 1,
    "training.mixing": bool,
    "training.interface_penalty": float,
    "training.device": ("cpu", "cuda"),
}


def leaves(config: Config, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in config.items():
        if isinstance(value, dict):
            yield from leaves(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def groups_of(config: Config) -> dict[str, str]:
    """The choices of model and recipe that a config, perhaps a partial one, came from."""
    values, groups = dict(leaves(config)), {}
    if "model.augmented" in values:
        groups["model"] = "gl_aug" if values["model.augmented"] else "gl"
    elif "model._target_" in values:
        groups["model"] = "gmgn"
    if "training.protocol" in values:
        groups["recipe"] = "paper" if values["training.protocol"] == "paper" else "default"
    return groups | {name: values[name] for name in GROUPS if name in values}


def read_config(path: Path) -> Config:
    """A YAML file as plain data. Nothing in it is resolved, imported or run."""
    try:
        config = yaml.safe_load(decode(path))
    except yaml.YAMLError as error:
        problem = " ".join(str(error).split())
        raise InputError(f"{path} is not valid YAML: {problem}. Correct it.") from error
    if not isinstance(config, dict):
        raise InputError(f"{path} holds no settings. Give a run's config.yaml, or a part of one.")
    return config


def make_config(overrides: Sequence[str] = (), base: Config | None = None) -> Config:
    """The shipped defaults, then the values in `base`, then Hydra `overrides`."""
    base = {key: value for key, value in (base or {}).items() if key != "run"}
    groups = groups_of(base)
    given: dict[str, str] = {}
    for override in overrides:
        key, equals, value = override.partition("=")
        if not equals:
            raise InputError(f"'{override}' is not a setting. Write key=value, such as seed=1.")
        (groups if key in GROUPS else given)[key.lstrip("+")] = value
    for group, choice in groups.items():
        if choice not in GROUPS[group]:
            raise unknown(group, choice, GROUPS[group])
        if groups_of(base).get(group, choice) != choice:
            raise InputError(f"{group}={choice} contradicts the saved config. Leave it out.")
    choices = [f"{group}={choice}" for group, choice in groups.items()]
    defaults = dict(leaves(_compose(choices)))
    # Keys without a rule, such as _target_, only record the choices.
    saved = {k: v for k, v in leaves(base) if k not in GROUPS and (k in RULES or k not in defaults)}
    for key in (*saved, *given):
        if key not in RULES:
            raise unknown("config key", key, [*GROUPS, *(k for k in RULES if k in defaults)])
        if key not in defaults:
            raise InputError(f"{key} does not apply to this model and recipe. Leave it out.")
    config = _compose([*choices, *(f"{key}={value}" for key, value in given.items())])
    for key, value in (dict(leaves(config)) | {k: saved[k] for k in saved.keys() - given}).items():
        if key in RULES and not (value is None and defaults[key] is None):
            value = _checked(key, value)
        *path, name = key.split(".")
        section = config
        for part in path:
            section = section[part]
        section[name] = value
    return config


def _compose(overrides: list[str]) -> Config:
    # The caller may be a Hydra application itself, so leave its Hydra as it was.
    singleton = GlobalHydra.instance()
    theirs, singleton.hydra = singleton.hydra, None
    try:
        with initialize_config_module("gmgn_plugin.conf", version_base="1.3"):
            config: Any = OmegaConf.to_container(compose("config", overrides))
            return config
    except (HydraException, OmegaConfBaseException) as error:
        reason = str(error).splitlines()[0]
        raise InputError(f"Cannot read the settings: {reason}. Write key=value.") from error
    finally:
        GlobalHydra.instance().hydra = theirs


def _checked(key: str, value: Any) -> Any:
    rule = RULES[key]
    if isinstance(rule, int):
        require_integer(key, value, rule)
    elif isinstance(rule, tuple):
        if value not in rule:
            raise unknown(f"value of {key}", value, map(str, rule))
    elif rule is float:
        try:
            number = float(value)  # YAML reads 1e-3 as text
        except (TypeError, ValueError):
            number = math.nan
        if not 0 <= number < math.inf:
            raise InputError(f"{key} is {value!r}. Give a number, 0 or more.")
        return number
    elif not isinstance(value, rule):
        wanted = "true or false" if rule is bool else "a list, such as [diagonal,waves]"
        raise InputError(f"{key} is {value!r}. Give {wanted}.")
    return value
