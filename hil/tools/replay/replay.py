"""One replay, from a log and a rig to its results."""

from collections.abc import Iterable
from typing import Any

from hil.bus.logs.bus_log import BusLog
from hil.bus.spec import BusSpec
from hil.core.errors import InputError
from hil.rig import plugins
from hil.rig.schema import Rig
from hil.tools.replay.checks import checks
from hil.tools.replay.differences import Differences, parse_tolerances
from hil.tools.replay.free_running import free_running_script
from hil.tools.replay.offline import OfflinePlayer
from hil.tools.replay.on_bus import BusPlayer, opened
from hil.tools.replay.player import Player
from hil.tools.replay.survey import Survey
from hil.tools.replay.synchronous import synchronous_script

FORMAT = 1


class Replay:
    """A log, read as the rig's, and what an ECU makes of it.

    Raises:
        InputError: The log is of another rig, or the channel or a tolerance is wrong.
    """

    def __init__(
        self, log: BusLog, rig: Rig, channel: str | None = None, tolerances: Iterable[str] = ()
    ) -> None:
        self.rig = rig
        self._tolerances = parse_tolerances(tolerances, rig)
        survey = Survey(log, rig, channel)
        self.script = free_running_script(survey) if rig.mapping else synchronous_script(survey)
        self._player = Player(self.script)
        self._bus: BusSpec | None = None

    def play(self, bus: BusSpec | None = None, speed: float | None = None) -> None:
        """Offline, unless given a bus: the rig's own is never opened.

        Raises:
            HilError: The controller does not start, or the bus or the ECU on it fails.
        """
        self._bus = bus
        if not self.script.turns:
            return
        if bus is None:
            self._player = OfflinePlayer(self.script)
            self._player.play()
            return
        with opened(bus, self.rig) as context:
            self._player = BusPlayer(self.script, context, speed)
            self._player.play()

    def differences(self) -> Differences:
        """In the steps that have been played."""
        return Differences(self.script, self._player.answers, self._player.played, self._tolerances)

    def results(self, found: Differences) -> dict[str, Any]:
        script, figures = self.script, found.as_json()
        judged = checks(script, self._player, found)
        has_failed = figures["differing"] or any(each["verdict"] == "fail" for each in judged)
        outcome = "error" if not figures["compared"] else "fail" if has_failed else "pass"
        return {
            "format": FORMAT,
            "outcome": outcome,
            "error": None,
            "rig": self.rig.name,
            "controller": None if self._bus else plugins.short_name(self.rig.controller_name),
            "bus": self._bus and str(self._bus),
            "checks": judged,
            "log_steps": script.log_steps,
            **figures,
            "overtaken": script.overtaken,
            "unasked": script.unasked,
            "log": script.survey.account(),
            "remarks": self._remarks(figures),
        }

    def check_comparable(self, found: Differences) -> None:
        """Refuse a replay in which nothing was compared.

        Raises:
            InputError: The log has no step, or no command for any.
        """
        if found.compared:
            return
        rig, path = self.rig, self.script.survey.log.path
        if not self.script.survey.log:
            raise InputError(f"{path} has no frames. Check that the recording worked.")
        if self.script.turns:
            raise InputError(
                f"{path} has measurements but no command of the rig {rig.name}, so there is "
                "nothing to compare. Record both nodes, or name the log's own rig after the log."
            )
        raise InputError(
            f"{path} was read, but has no measurements of the rig {rig.name}, so nothing was "
            "replayed. Name the log's own rig after the log. Another maker's frames need a rig "
            "with a [mapping] to their DBC."
        )

    def _remarks(self, figures: dict[str, Any]) -> list[str]:
        script = self.script
        remarks = [*script.survey.log.damage_remarks(), *script.remarks, *self._player.remarks]
        if script.turns and script.turns[0].step:
            remarks.append(
                f"The log begins at step {script.turns[0].step:,}. The controller starts afresh "
                "there, which the recorded one may not have done."
            )
        if script.turns and script.turns[-1].run:
            remarks.append(f"Its {script.turns[-1].run + 1} runs are laid end to end.")
        counts = {
            "Steps that were not reached": len(script.turns) - figures["steps"],
            "Steps with no recorded command to compare": figures["steps"] - figures["compared"],
            "Steps that the recorded ECU was too late for, left out here too": script.overtaken,
            "Commands that it sent unasked, which are not compared": script.unasked,
        }
        return remarks + [f"{what}: {count:,}." for what, count in counts.items() if count]
