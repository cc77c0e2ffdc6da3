"""The script of a log under a `[mapping]`, whose frames need not have step numbers."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from hil.bus.protocol import STEP_MODULUS
from hil.tools.replay.answers import Answers
from hil.tools.replay.script import Cue, Script, Turn, log_clock_ns, steps_spanned
from hil.tools.replay.survey import Survey

Commands = list[tuple[int, dict[str, float]]]
"""Each with its place in the log."""

_USUAL_GAPS = (0.75, 1.25)
"""In steps. Commands that mostly come this far apart are one for each step."""


def free_running_script(survey: Survey) -> Script:
    ours = survey.protocol
    commands: Commands = []
    ticks: list[tuple[int, int]] = []
    inputs: list[int] = []
    for index, meaning, values in survey.intact():
        if meaning.message is ours.tick:
            ticks.append((index, int(values["step"])))
        elif survey.is_command(meaning):
            commands += [(index, values)] if values else []
        elif values and (meaning.carrier or meaning.message in ours.measurements):
            inputs.append(index)
    # A frame of theirs with the ID of our tick passes its CRC now and then.
    if inputs and 2 * len(ticks) > survey.log.ids.count(ours.tick.frame_id):
        return _by_ticks(survey, ticks, commands)
    return _by_timer(survey, inputs, commands)


def _by_ticks(survey: Survey, ticks: list[tuple[int, int]], commands: Commands) -> Script:
    turns, step = [], -1
    for index, on_wire in ticks:
        if on_wire != step % STEP_MODULUS:  # The plant calls with the step before its first.
            step += (on_wire - step) % STEP_MODULUS
            turns.append(Turn(step, index, index, index))
    rows = [(turn.asked_at, turn.step % STEP_MODULUS) for turn in turns]
    recorded = _collect(survey, rows, commands, holds=False).table()
    log_steps = max(steps_spanned([on_wire for _, on_wire in ticks]) - 1, len(turns))
    return Script(survey, Cue.TICK, turns, recorded, log_steps)


def _by_timer(survey: Survey, inputs: list[int], commands: Commands) -> Script:
    """The ECU steps when the recorded one did. If the log does not show that, once a period."""
    rig, clock_ns = survey.rig, log_clock_ns(survey)
    pace_ns = round(rig.timing.period_ns / rig.run.speed)
    first_name = next((n for _, values in commands for n in values if n in rig.actuators), None)
    marks = [i for i, values in commands if first_name in values and inputs and i > inputs[0]]
    gap = np.median(np.diff(clock_ns[marks])) / pace_ns if len(marks) > 1 else 0
    carriers = [m.carrier for m in survey.meanings.values() if m.carrier and m.is_from_ecu]
    is_cyclic = any(each.channels and each.cycle_ns for each in carriers)
    is_marked = _USUAL_GAPS[0] < gap < _USUAL_GAPS[1] and not is_cyclic

    def at(time_ns: int) -> int:
        return int(clock_ns.searchsorted(time_ns, "right")) - 1

    moments: list[tuple[int, int, int]] = []  # The time, the last frame read, and the row's start.
    if is_marked:
        can_be_lost = any(fault.target == "bus" for fault in rig.faults)
        moments.append((int(clock_ns[marks[0]]), marks[0], marks[0]))
        for before, mark in pairwise(marks):
            before_ns, time_ns = int(clock_ns[before]), int(clock_ns[mark])
            if can_be_lost:  # Otherwise a gap is a stall, after which its timer slips.
                for lost_ns in range(before_ns + pace_ns, time_ns - pace_ns // 2, pace_ns):
                    moments.append((lost_ns, at(lost_ns), at(lost_ns) + 1))
            # It never steps this soon again, so both were logged late, by a plant that stalled.
            is_late = time_ns - before_ns < pace_ns // 4
            moments.append((time_ns, moments[-1][1] if is_late else mark, mark))
    elif inputs:
        first_ns = int(clock_ns[marks[0]] if marks else clock_ns[inputs[0]] + pace_ns // 2)
        for time_ns in range(first_ns, int(clock_ns[inputs[-1]]) + 1, pace_ns):
            moments.append((time_ns, at(time_ns), at(time_ns - pace_ns // 2) + 1))
    turns = [Turn(n, read, 0, read, time_ns) for n, (time_ns, read, _) in enumerate(moments)]
    loop_ns = clock_ns[inputs + marks]
    log_steps = max(int(np.ptp(loop_ns)) // pace_ns, len(turns)) if inputs else 0
    if moments and not is_marked:
        end = at(moments[-1][0] + pace_ns // 2)
        commands = [each for each in commands if each[0] <= end]
    rows = [(start, None) for _, _, start in moments]
    recorded = _collect(survey, rows, commands, holds=not is_marked)
    script = Script(survey, Cue.OWN_TIMER, turns, recorded.table(), log_steps, pace_ns)
    script.stale_rows = recorded.stale_rows()
    if gap and not is_marked:
        script.remarks.append(
            f"The log has a command every {gap * pace_ns / 1e6:.3g} ms, and the rig a step every "
            f"{pace_ns / 1e6:.3g} ms, so each step is compared with the command in force half a "
            "step later. For a log that was recorded faster than real time, set run.speed."
        )
    return script


def _collect(
    survey: Survey, rows: Sequence[tuple[int, int | None]], commands: Commands, *, holds: bool
) -> Answers:
    """`rows` has the place where each begins, and the step number that its commands may echo."""
    answers = Answers(survey.rig)
    for index, values in [*commands, (len(survey.log), {})]:
        while answers.rows < len(rows) and rows[answers.rows][0] <= index:
            answers.open(rows[answers.rows][1], holds=holds)
        answers.take(values)
    return answers
