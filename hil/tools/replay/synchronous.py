"""The script of a log in our own protocol.

In real time an ECU that falls behind reads ahead, and answers only the newest step. That changes
its commands, so it has to be read from the log: by their order, and by the commands' counter.
"""

from collections import Counter

from hil.bus.assembler import Assembler
from hil.bus.codec import COUNTER_MODULUS
from hil.bus.preview import SLOTS_PER_FRAME
from hil.bus.protocol import STEP_MODULUS, Phase, State
from hil.core.errors import InputError
from hil.nodes.ecu import steps
from hil.tools.replay.answers import STATE, Answers, assembled
from hil.tools.replay.script import Cue, Script, Turn, steps_spanned
from hil.tools.replay.survey import Survey

_SAME_CLOCK_US = 2.5
"""A log that agrees this well with the ECU's own turnaround was written by that ECU."""


def synchronous_script(survey: Survey) -> Script:
    """The log's steps, each with the command that answered it.

    Raises:
        InputError: The log's ECU was set up for another rig.
    """
    return _Reading(survey).script()


class _Reading:
    def __init__(self, survey: Survey) -> None:
        self._survey = survey
        self._answers = Answers(survey.rig)
        self._turns: list[Turn] = []
        self._overtaken: set[int] = set()
        self._other_commands: Counter[str] = Counter()
        self._first_previews: Counter[str] = Counter()
        self._pace_ns = 0
        self._run = 0
        self._named_steps: list[list[int]] = []
        """For each run, the step number of every frame that has one."""
        self._start_afresh()

    def _start_afresh(self) -> None:
        self._steps = steps.steps_record()
        self._assembler = Assembler(self._survey.protocol)
        self._named_steps.append([])
        self._has_given_up = False
        self._counter: int | None = None
        self._lost = 0
        self._answered_row: int | None = None
        self._answered_at = -1

    def script(self) -> Script:
        ours = self._survey.protocol
        handlers = {
            ours.measurements[-1].name: self._on_step,
            ours.command.name: self._on_command,
            ours.ecu_timing.name: self._on_timing,
            ours.plant_status.name: self._on_status,
            ours.plant_pace.name: self._on_pace,
            ours.ecu_ready.name: self._on_ready,
        }
        for index, meaning, values in self._survey.intact():
            name = meaning.message.name
            if "step" in values:
                self._named_steps[-1].append(int(values["step"]))
            if meaning.message in ours.commands[:-1]:
                self._assembler.keep(name, values)
            elif name in handlers:
                handlers[name](index, values)
            elif STATE in values:
                self._other_commands[name] += 1
            elif not self._turns:
                self._first_previews[name] += 1
        if self._other_commands and self._turns and self._answered_at < 0:
            raise self._other_rig(f"sends {self._other_commands.most_common(1)[0][0]}")

        rows = [row for row in range(len(self._turns)) if row not in self._overtaken]
        turns = [self._turns[row] for row in rows]
        recorded = self._answers.table()[rows]
        log_steps = max(sum(map(steps_spanned, self._named_steps)), len(self._turns))
        script = Script(self._survey, Cue.STEP_FRAME, turns, recorded, log_steps, self._pace_ns)
        if turns and turns[0].step == 0:
            for each in (ours.preview.name, ours.traffic.name):
                script.preview_s[each] = self._first_previews[each] * SLOTS_PER_FRAME
        script.overtaken, script.unasked = len(self._overtaken), self._answers.unasked
        return script

    def _on_step(self, index: int, values: dict[str, float]) -> None:
        on_wire = int(values["step"])
        if steps.arrive(self._steps, on_wire, 0) == steps.NEW:
            step = steps.current(self._steps)
            self._turns.append(Turn(step, index, index, index, run=self._run))
            self._answers.open(on_wire)

    def _on_command(self, index: int, values: dict[str, float]) -> None:
        counter = self._survey.log.frame(index)[1][1] & 0x0F
        if self._counter is not None:
            self._lost += (counter - self._counter - 1) % COUNTER_MODULUS
        self._counter = counter
        self._has_given_up |= bool(values["unasked"])
        command = assembled(self._assembler, values)
        row, before = self._answers.take(command), self._answered_row
        if row is None or (before is not None and row <= before):
            return
        turn = self._turns[row]
        turn.was_normal = values[STATE] == State.NORMAL
        if self._has_given_up and not turn.was_normal and row:
            last = self._turns[row - 1]  # If that went well, nothing else explains the state.
            turn.was_split = last.step == turn.step - 1 and (last.was_normal or last.was_split)
        # With no gap in the counter it never answered those between, and is degraded for that.
        is_behind = self._pace_ns and not (self._lost or turn.was_normal)
        if is_behind and before is not None and before + 1 < row:
            self._overtaken.update(range(before + 1, row))
            turn.busy_from = self._turns[before + 1].asked_at
        # After each command it reads all that is waiting, which a later step would have overtaken.
        later_at = self._turns[row + 1].asked_at if row + 1 < len(self._turns) else index
        if self._pace_ns and turn.asked_at < self._answered_at < later_at:
            turn.read_until = self._answered_at
        self._answered_row, self._answered_at = row, index
        self._lost, self._has_given_up = 0, False

    def _on_timing(self, index: int, values: dict[str, float]) -> None:
        if self._answered_row == len(self._turns) - 1 and self._answered_at == index - 1:
            turn, times_us = self._turns[-1], self._survey.log.times_us
            taken_us = times_us[self._answered_at] - times_us[turn.asked_at]
            if self._pace_ns and abs(taken_us - values["turnaround_us"]) < _SAME_CLOCK_US:
                turn.read_until = self._answered_at

    def _on_status(self, index: int, values: dict[str, float]) -> None:
        if values["next_step"]:
            self._named_steps[-1].append(int(values["next_step"] - 1) % STEP_MODULUS)
        if values["phase"] == Phase.RUNNING:
            steps.align(self._steps, int(values["next_step"]))
        elif values["phase"] == Phase.WAITING and values["next_step"] == 0:
            for meaning in self._survey.meanings.values():
                if meaning.checks_counter:
                    meaning.forget()
            if self._steps.last != steps.NONE:
                self._run += 1
                self._start_afresh()

    def _on_pace(self, index: int, values: dict[str, float]) -> None:
        self._pace_ns = int(values["step_period_us"]) * 1000

    def _on_ready(self, index: int, values: dict[str, float]) -> None:
        period_us, ours_us = values["control_period_us"], self._survey.rig.timing.period_ns // 1000
        is_our_command = values["command_id"] == self._survey.protocol.ready_id
        if is_our_command and not self._turns and period_us != ours_us:
            raise self._other_rig(f"has a control period of {period_us / 1e6:g} s")

    def _other_rig(self, evidence: str) -> InputError:
        rig, command = self._survey.rig, self._survey.protocol.command
        return InputError(
            f"The ECU in {self._survey.log.path} {evidence}, but the rig {rig.name} takes "
            f"{command.name} every {rig.timing.control_period_s:g} s. "
            "Name the log's own rig after the log."
        )
