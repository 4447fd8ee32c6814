"""From the shipped defaults, a saved config and overrides to one checked config."""

from collections.abc import Sequence
from importlib.resources import files
from typing import Any

from hydra import compose, initialize_config_module
from hydra.core.global_hydra import GlobalHydra
from hydra.errors import HydraException
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from gmgn_plugin.config.file import Config, groups_of, leaves, with_values
from gmgn_plugin.config.settings import RULES, checked
from gmgn_problems.errors import InputError, unknown

# The choices of each group are its files in conf/.
GROUPS = {
    group: sorted(
        file.name.removesuffix(".yaml")
        for file in files("gmgn_plugin.conf").joinpath(group).iterdir()
    )
    for group in ("model", "recipe")
}


def make_config(overrides: Sequence[str] = (), base: Config | None = None) -> Config:
    """The shipped defaults, then the values in `base`, then Hydra `overrides`.

    A run's config, once upgraded, has every key, so none of today's defaults shows through it.
    """
    base = {key: value for key, value in (base or {}).items() if key != "run"}
    given = _parsed(overrides)
    choices = _group_choices(groups_of(base), {k: given.pop(k) for k in GROUPS if k in given})
    defaults = dict(leaves(_compose(choices)))
    records_a_choice = GROUPS.keys() | (defaults.keys() - RULES.keys())  # such as _target_
    saved = {key: value for key, value in leaves(base) if key not in records_a_choice}
    for key in (*saved, *given):
        if key not in RULES:
            raise unknown("config key", key, [*GROUPS, *(k for k in RULES if k in defaults)])
        if key not in defaults:
            raise InputError(f"{key} does not apply to this model and recipe. Leave it out.")
    config = _compose([*choices, *(f"{key}={value}" for key, value in given.items())])
    config = with_values(config, {key: saved[key] for key in saved.keys() - given.keys()})
    return with_values(config, {k: checked(k, v) for k, v in leaves(config) if k in RULES})


def with_nulls_filled(config: Config, values: dict[str, Any]) -> Config:
    nulls = {key for key, value in leaves(config) if value is None}
    return with_values(config, {key: values[key] for key in nulls & values.keys()})


def _parsed(overrides: Sequence[str]) -> dict[str, str]:
    given = {}
    for override in overrides:
        key, equals, value = override.partition("=")
        if not equals:
            raise InputError(f"'{override}' is not a setting. Write key=value, such as seed=1.")
        given[key.lstrip("+")] = value
    return given


def _group_choices(saved: dict[str, str], given: dict[str, str]) -> list[str]:
    if saved.get("recipe") == "sampled" and given.get("recipe") == "default":
        given = given | {"recipe": "sampled"}  # it was the default when that run began
    for group, choice in (saved | given).items():
        if choice not in GROUPS[group]:
            raise unknown(group, choice, GROUPS[group])
        if saved.get(group, choice) != choice:
            raise InputError(f"{group}={choice} contradicts the saved config. Leave it out.")
    return [f"{group}={choice}" for group, choice in (saved | given).items()]


def _compose(overrides: list[str]) -> Config:
    # The caller may be a Hydra application itself, so leave its Hydra as it was.
    singleton = GlobalHydra.instance()
    theirs = singleton.hydra
    singleton.hydra = None
    try:
        with initialize_config_module("gmgn_plugin.conf", version_base="1.3"):
            config: Any = OmegaConf.to_container(compose("config", overrides))
            return config
    except (HydraException, OmegaConfBaseException) as error:
        reason = str(error).splitlines()[0]
        raise InputError(f"Cannot read the settings: {reason}. Write key=value.") from error
    finally:
        GlobalHydra.instance().hydra = theirs
