"""The default bit rate, and when a controller's is the one that was asked for."""

from collections.abc import Iterable

from hil.core.errors import InputError

DEFAULT_BPS = 500_000
_TOLERANCE = 5e-4
"""Enough for 83333 to name 83333.3 bit/s, and a tenth of what a CAN clock may be off."""


def is_same(one_bps: float | None, other_bps: float | None) -> bool:
    if not (one_bps and other_bps):
        return one_bps == other_bps
    return abs(one_bps / other_bps - 1) <= _TOLERANCE


def refusal(adapter: str, key: str, rate_bps: int, choices_bps: Iterable[int]) -> InputError:
    choices = ", ".join(map(str, sorted(choices_bps)))
    return InputError(f"{adapter} cannot do bus.{key} = {rate_bps}. Choose from {choices}.")
