"""Assertions on a run, for use with the pytest fixture `hil_run`. Public API.

Each is a requirement, as a rig file would state it. So one that the run did not put to the test,
such as a window past its end or a fault that never began, fails too. So does any
assertion on a run with a failed check, such as one in which the fallback did the work.
"""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from collections.abc import Mapping
    from os import PathLike

    from hil.results.run import Run
    from hil.results.schema import RequirementEntry

__all__ = [
    "assert_detects_within",
    "assert_passes",
    "assert_plant_contract",
    "assert_reacts_within",
    "assert_recovers_within",
    "assert_settles_by",
    "assert_state",
    "assert_stays_within",
]
__tracebackhide__ = True  # pytest shows a failure at the user's own line.


def assert_stays_within(
    run: "Run",
    signal: str,
    low: float | None = None,
    high: float | None = None,
    *,
    from_s: float | None = None,
    to_s: float | None = None,
) -> None:
    """The signal is between the limits in every step of the window."""
    _require(run, signal=signal, min=low, max=high, from_s=from_s, to_s=to_s)


def assert_settles_by(
    run: "Run", signal: str, target: float, tolerance: float, *, by_s: float
) -> None:
    """The signal is within the tolerance of the target from this time to the end."""
    _require(run, signal=signal, target=target, tolerance=tolerance, from_s=by_s)


def assert_state(
    run: "Run", node: str, state: str, *, from_s: float | None = None, to_s: float | None = None
) -> None:
    """The node, "plant" or "ecu", is in this state in every step of the window."""
    _require(run, signal=f"{node}_state", equals=state, from_s=from_s, to_s=to_s)


def assert_detects_within(run: "Run", fault: str, limit_s: float) -> None:
    """A node notices each fault of this kind so soon after its start."""
    _require(run, fault=fault, response="detection_s", max=limit_s)


def assert_reacts_within(run: "Run", fault: str, limit_s: float) -> None:
    """A node is in failsafe so soon after the start of each fault of this kind."""
    _require(run, fault=fault, response="reaction_s", max=limit_s)


def assert_recovers_within(run: "Run", fault: str, limit_s: float) -> None:
    """Both nodes are normal again so soon after the end of each fault of this kind."""
    _require(run, fault=fault, response="recovery_s", max=limit_s)


def assert_passes(run: "Run") -> None:
    """The run finished, failed no check, and met every requirement of its rig."""
    lines = _failed_checks(run)
    if lines or run.summary["outcome"] != "pass":
        lines += [_line(each) for each in run.summary["requirements"] if each["verdict"] != "pass"]
        raise AssertionError("\n".join(lines) or f"The run's outcome is {run.summary['outcome']}.")


def assert_plant_contract(
    rig: "str | PathLike[str]", settings: "Mapping[str, Any] | None" = None
) -> None:
    """The rig's plant keeps the contract of `hil.Plant`. `settings` are as for `hil.run`.

    It is driven without an ECU, through the corners of its commands and each of its faults.
    """
    from hil.core.errors import InputError
    from hil.launch.api import plain
    from hil.nodes.plant.contract import check_thoroughly
    from hil.rig.resolve import Override, resolve

    overrides = [Override(key, plain(each), "settings") for key, each in (settings or {}).items()]
    try:
        check_thoroughly(resolve(plain(rig), overrides))
    except InputError as error:
        raise AssertionError(str(error)) from None


def _require(run: "Run", **table: Any) -> None:
    # Late, because pytest imports this package at every start.
    from hil.core.settings import validate
    from hil.launch.api import plain
    from hil.results.verdicts.judge import judge
    from hil.rig.requirements import Requirement

    lines = _failed_checks(run)
    found = judge(validate(Requirement, plain(table), "", {}), run)
    if found["verdict"] != "pass":
        raise AssertionError("\n".join([*lines, _line(found)]))


def _failed_checks(run: "Run") -> list[str]:
    from hil.results.verdicts.checks import failed, sentences
    from hil.results.verdicts.stored import complete

    complete(run)
    return sentences(failed(run.summary["checks"]))


def _line(found: "RequirementEntry") -> str:
    joint = "but" if found["verdict"] == "fail" else "which was not tested:"
    return f"Expected {found['statement']}, {joint} {found['detail']}."
