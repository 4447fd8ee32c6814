"""The settings as typed fields. Each rule stands here, and each default in conf/.

None means "chosen from the data", or that the key does not apply to the model or recipe.
"""

import dataclasses
import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from gmgn_problems.errors import InputError, require_integer, unknown

# The annotation is the least value allowed.
Count = Annotated[int, 0]
PositiveCount = Annotated[int, 1]
Singularity = float | Literal["auto", "log"]


@dataclass(frozen=True)
class NetworkSettings:
    kernel: str | None
    width: PositiveCount | None
    depth: PositiveCount | None
    activation: Literal["rational", "silu"]
    features: list[str] | None
    symmetric: bool | None
    interface: Literal["average", "penalty"] | None
    compiled: bool
    singularity: Singularity | None

    @property
    def power(self) -> float | None:
        """That of the singularity, if it is fixed. 0 is a logarithm."""
        if isinstance(self.singularity, str):
            return {"auto": None, "log": 0.0}[self.singularity]
        return self.singularity


@dataclass(frozen=True)
class ModelSettings:
    levels: Count | None
    correction_range: Count | None
    order: Literal[2, 4, 5, 6, 8] | None
    augmented: bool | None
    p: float | None
    self_term: bool | None
    quadrature: (
        Literal["trapezoid", "computed", "reflected", "layered", "piecewise", "cells", "points"]
        | None
    )
    precision: Literal["float32", "float64"]
    network: NetworkSettings

    @property
    def fixes_the_sum(self) -> bool:
        """Whether the user has set MLMI, or the model is GreenLearning, whose sum is dense."""
        return any(v is not None for v in (self.levels, self.correction_range, self.augmented))


@dataclass(frozen=True)
class TrainingSettings:
    protocol: str
    steps: PositiveCount | None
    optimizer: Literal["soap", "adam"]
    learning_rate: float | None
    pairs: PositiveCount | None
    batch_size: PositiveCount | None
    mixing: bool | None
    interface_penalty: float
    true_domain: bool
    offset: Literal["auto", True, False] | None
    device: Literal["cpu", "cuda"] | None
    tensorboard: bool
    launch_logger: bool


@dataclass(frozen=True)
class Settings:
    seed: Count
    model: ModelSettings
    training: TrainingSettings


def _rules(section: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for field in dataclasses.fields(section):
        if dataclasses.is_dataclass(field.type):
            yield from _rules(field.type, f"{prefix}{field.name}.")
        else:
            yield prefix + field.name, field.type


# These only record the choice of model and recipe.
_FIXED = ("model.augmented", "training.protocol")
# The type of each key that a user may set.
RULES = {key: rule for key, rule in _rules(Settings) if key not in _FIXED}


def typed(config: dict[str, Any], section: Any = Settings) -> Any:
    """A checked config as `Settings`."""
    values = {}
    for field in dataclasses.fields(section):
        value = config.get(field.name)
        values[field.name] = typed(value, field.type) if isinstance(value, dict) else value
    return section(**values)


def checked(key: str, value: Any) -> Any:
    """`value`, if it obeys the key's rule."""
    rule = RULES[key]
    if rule == Singularity | None:
        return _singularity(key, value)
    if get_origin(rule) in (Union, UnionType):
        if value is None:
            return None
        (rule,) = (option for option in get_args(rule) if option is not NoneType)
    if isinstance(value, str) and rule is not str:  # in quotes, or in capitals
        word = value.strip().lower()
        value = int(word) if word.isdecimal() else {"true": True, "false": False}.get(word, word)
    if get_origin(rule) is Annotated:
        require_integer(key, value, get_args(rule)[1])
    elif get_origin(rule) is Literal:
        if value not in get_args(rule):
            raise unknown(f"value of {key}", value, map(str, get_args(rule)))
    elif rule is float:
        return _non_negative(key, value)
    elif not isinstance(value, get_origin(rule) or rule):
        wanted = {bool: "true or false", str: "a name"}.get(rule, "a list, such as [waves,walls]")
        raise InputError(f"{key} is {value!r}. Give {wanted}.")
    return value


def _singularity(key: str, value: Any) -> str | float:
    word = str("auto" if value is None else value).strip().lower()
    if word in ("auto", "log"):
        return word
    with suppress(ValueError):
        if math.isfinite(power := float(word)):
            return power
    raise InputError(f"{key} is {value!r}. Give auto, log, or the power P if G goes like r^P.")


def _non_negative(key: str, value: Any) -> float:
    try:
        number = float(value)  # YAML reads 1e-3 as text
    except (TypeError, ValueError):
        number = math.nan
    if not 0 <= number < math.inf:
        raise InputError(f"{key} is {value!r}. Give a number, 0 or more.")
    return number
