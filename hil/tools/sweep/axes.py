"""The values that a key takes: those of a grid, or seeded draws."""

import contextlib
import json
import math
import random
import re
from collections.abc import Callable
from statistics import NormalDist
from typing import Any, NamedTuple

from hil.core.errors import InputError, unknown
from hil.core.nesting import parse_toml
from hil.core.settings import parse_value

MAX_CASES = 100_000
_CALL = re.compile(r"([A-Za-z][\w-]*)\s*\((.*)\)", re.S)
_RANGE = re.compile(r"[-+.\d]+(:|\.\.)[-+.:\d]+")
_SPACINGS = ("linspace", "geomspace")
_DISTRIBUTIONS = {
    "uniform": "uniform(LOW,HIGH)",
    "loguniform": "loguniform(LOW,HIGH)",
    "normal": "normal(MEAN,SD) or normal(MEAN,SD,LOW,HIGH)",
    "integer": "integer(LOW,HIGH)",
    "choice": "choice(A,B,...)",
}
_EDGE = 2.0**-53  # The normal distribution has no value at a share of 0 or 1.


class Axis(NamedTuple):
    key: str
    values: list[Any]
    """Those of the grid, or one for each sample."""
    source: str
    """The option that gave it."""
    text: str
    """As the user wrote its values."""

    @property
    def is_random(self) -> bool:
        return self.source == "--random"


def grid(assignment: str) -> Axis:
    """From `KEY=A,B,C` or `KEY=linspace(FIRST,LAST,COUNT)`.

    Raises:
        InputError: It is of neither form.
    """
    key, text = _split("--grid", assignment, "0,25,40")
    call = _CALL.fullmatch(text)
    try:
        if _RANGE.fullmatch(text):
            raise ValueError("write a range as linspace(FIRST,LAST,COUNT), in quotes")
        if call and call[1].replace("-", "") in _DISTRIBUTIONS:
            raise ValueError("a distribution goes with --random")
        values = _spaced(call[1], _listed(call[2])) if call else _listed(text)
    except (ValueError, ArithmeticError) as error:
        raise _refusal("--grid", assignment, error) from None
    return Axis(key, values, "--grid", text)


def draws(assignment: str, samples: int, seed: int) -> Axis:
    """From `KEY=uniform(LOW,HIGH)` and the like.

    Each key has a stream of its own, so further keys or samples leave earlier draws as they were.
    Of Python's generator only `random()` is used, which is the same in every release.

    Raises:
        InputError: It is no possible distribution.
    """
    key, text = _split("--random", assignment, "uniform(0,40)")
    stream = random.Random(f"{seed} {key}")
    try:
        if not (call := _CALL.fullmatch(text)):
            raise ValueError(f"write one of {', '.join(_DISTRIBUTIONS.values())}, in quotes")
        value_at = _quantiles(call[1].replace("-", ""), _listed(call[2]))
        values = [value_at(stream.random()) for _ in range(samples)]
    except (ValueError, ArithmeticError) as error:
        raise _refusal("--random", assignment, error) from None
    return Axis(key, values, "--random", text)


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def as_text(value: Any) -> str:
    """What `--set` reads as this value."""
    return value if isinstance(value, str) and parse_value(value) == value else _as_toml(value)


def _as_toml(value: Any) -> str:
    if isinstance(value, list):
        return f"[{','.join(map(_as_toml, value))}]"
    if isinstance(value, dict):
        keys = (key if re.fullmatch(r"[\w-]+", key, re.A) else _as_toml(key) for key in value)
        return f"{{{','.join(map('{}={}'.format, keys, map(_as_toml, value.values())))}}}"
    return json.dumps(value, ensure_ascii=False) if isinstance(value, str | bool) else str(value)


def _split(option: str, assignment: str, example: str) -> tuple[str, str]:
    key, _, text = (part.strip() for part in assignment.partition("="))
    if not (key and text):
        raise InputError(
            f"{option} {assignment} needs a key and its values, "
            f"as in {option} 'plant.initial_temp_c={example}'."
        )
    return key, text


def _refusal(option: str, assignment: str, error: Exception) -> InputError:
    reason = "its numbers are too large" if isinstance(error, ArithmeticError) else str(error)
    return InputError(f"{option} {assignment}: {reason.rstrip('.')}.")


def _listed(text: str) -> list[Any]:
    """Values between commas, each TOML or else plain text. They may stand in brackets."""
    with contextlib.suppress(ValueError):
        values: list[Any] = parse_toml(f"values = [{text}]", f"The value {text:.20}...")["values"]
        if values := values[0] if len(values) == 1 and isinstance(values[0], list) else values:
            return values
    values = [parse_value(each) for each in text.removeprefix("[").removesuffix("]").split(",")]
    if "" in values:
        raise ValueError("a value is missing")
    return values


def _numbers(given: list[Any], counts: tuple[int, ...], form: str) -> list[Any]:
    if len(given) not in counts or not all(is_number(x) and math.isfinite(x) for x in given):
        raise ValueError(f"write it as {form}, with numbers")
    return given


def _spaced(name: str, given: list[Any]) -> list[Any]:
    if name not in _SPACINGS:
        raise ValueError(unknown("spacing", name, _SPACINGS, "list the values between commas"))
    first, last, count = _numbers(given, (3,), f"{name}(FIRST,LAST,COUNT)")
    if not (isinstance(count, int) and 2 <= count <= MAX_CASES):
        raise ValueError(f"COUNT must be a whole number from 2 to {MAX_CASES:,}")
    shares = [index / (count - 1) for index in range(count)]
    if name == "linspace":
        places = 5 - math.floor(math.log10(abs(last - first) / count or 1))
        values = [round(first + (last - first) * share, places) for share in shares]
    elif first * last > 0:
        values = [_short(first * (last / first) ** share) for share in shares]
    else:
        raise ValueError("FIRST and LAST must be on the same side of 0")
    values = [float(first), *values[1:-1], float(last)]
    # Whole numbers suit any key, and some keys take no others.
    return [int(each) if each.is_integer() and abs(each) < 2**53 else each for each in values]


def _quantiles(name: str, given: list[Any]) -> Callable[[float], Any]:
    """The value that each share of the draws lies below."""
    if name not in _DISTRIBUTIONS:
        raise ValueError(unknown("distribution", name, _DISTRIBUTIONS))
    if name == "choice":
        return lambda share: given[int(share * len(given))]
    numbers = _numbers(given, (2, 4) if name == "normal" else (2,), _DISTRIBUTIONS[name])
    low, high = (numbers[2:] or [-math.inf, math.inf]) if name == "normal" else numbers
    if low >= high:
        raise ValueError("LOW must be below HIGH")

    def within(value: float) -> float:
        return float(min(max(_short(value), low), high))

    if name == "integer":
        if not (isinstance(low, int) and isinstance(high, int)):
            raise ValueError("LOW and HIGH must be whole numbers")
        return lambda share: low + int(share * (high - low + 1))
    if name == "uniform":
        return lambda share: within(low + (high - low) * share)
    if name == "loguniform":
        if low <= 0:
            raise ValueError("LOW must be above 0")
        return lambda share: within(low * (high / low) ** share)
    if numbers[1] <= 0:
        raise ValueError("SD must be above 0")
    normal = NormalDist(*numbers[:2])
    below, inside = normal.cdf(low), normal.cdf(high) - normal.cdf(low)
    if inside < 1e-9:
        raise ValueError("next to nothing of it lies between LOW and HIGH")
    return lambda share: within(normal.inv_cdf(min(max(below + inside * share, _EDGE), 1 - _EDGE)))


def _short(value: float) -> float:
    """Short enough to type, and free of the last bits, in which machines may differ."""
    return float(f"{value:.7g}")
