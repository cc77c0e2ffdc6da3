"""The keys of `summary.json`. To a user it is a plain dictionary."""

from typing import Any, Literal, NotRequired, TypedDict

from hil.rig.requirements import Response

Outcome = Literal["pass", "fail", "error", "aborted"]
Setup = Literal["rig", "controller", "cycle", "mode"]
"""The keys that say what was run."""
Time = Literal["solve_us", "turnaround_us", "round_trip_us", "wakeup_us"]
Percentiles = dict[str, float]
"""By rank, such as `p99`. Empty if the time was not measured."""


class CheckEntry(TypedDict):
    name: str
    verdict: str
    """pass, fail, waived or untested."""
    detail: str


class Notice(TypedDict):
    kind: str
    detail: str


class RequirementEntry(TypedDict):
    name: str
    statement: str
    verdict: Literal["pass", "fail", "untested"]
    detail: str
    value: float | str | None
    time_s: float | None


class FaultEntry(TypedDict):
    kind: str
    start_s: float
    end_s: float
    detection_s: float | None
    reaction_s: float | None
    recovery_s: float | None
    unknown: dict[Response, str]
    """The reason for each time that the run cannot show."""
    signal: NotRequired[str]


class Timing(TypedDict, total=False):
    """Empty unless the record is whole."""

    deadline_misses: int
    solve_us: Percentiles
    turnaround_us: Percentiles
    round_trip_us: Percentiles
    wakeup_us: Percentiles
    turnaround_budget_us: float
    over_budget: int
    overruns: int
    slip_s: float
    wakeups: int
    overrun_share: float
    overruns_by: dict[str, int]
    misses_by: dict[str, int]
    """Only a plant in real time has these, from `overruns` on. A mapped rig has no `misses_by`."""


class Bus(TypedDict):
    spec: str
    virtual: bool
    bitrate_bps: int
    frames: NotRequired[int]
    wire_time_per_step_us: NotRequired[float]
    load: NotRequired[float | None]
    """These three are added when the run closes."""


class Host(TypedDict):
    system: str
    machine: str
    cpu: str
    cpus: int | None


class Provenance(TypedDict, total=False):
    """When, on what and with what. A run that stays in memory has none."""

    started: str
    host: Host
    versions: dict[str, str]


class Summary(Provenance):
    format: int
    outcome: Outcome
    error: str | None
    mode: str
    steps: int
    rig: str
    controller: str | None
    cycle: str | None
    checks: NotRequired[list[CheckEntry]]
    notices: NotRequired[list[Notice]]
    """Release 0.1 wrote neither of these two."""
    requirements: list[RequirementEntry]
    faults: list[FaultEntry]
    kpi: dict[str, float]
    timing: Timing
    counts: dict[str, dict[str, int]]
    """Of each node's warnings, by kind."""
    bus: Bus
    realtime_rights: dict[str, dict[str, Any]]
    """For each node that took part, what `privileges.acquire` got."""
