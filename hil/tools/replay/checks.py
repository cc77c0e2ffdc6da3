"""Whether a replay tested what was asked. Its checks have the form of a run's."""

import numpy as np

from hil.bus.protocol import State
from hil.results.schema import CheckEntry
from hil.results.verdicts.checks import as_entries
from hil.rig.requirements import REPLAY_CHECKS
from hil.tools.replay.differences import Differences
from hil.tools.replay.player import Player
from hil.tools.replay.script import Script

_LEAST_SHARE = 0.5


def checks(script: Script, player: Player, found: Differences) -> list[CheckEntry]:
    findings = _controller_ran(player, found), _enough_compared(script, found)
    return as_entries(REPLAY_CHECKS, findings, script.survey.rig)


def _controller_ran(player: Player, found: Differences) -> tuple[str, str]:
    states = found.replayed[:, -1]
    if not len(states):
        return "untested", "no step was replayed"
    if player.failures:
        times = f"{player.failures:,} time{'s' * (player.failures > 1)}"
        return "fail", f"the controller failed {times}, the last with {player.last_failure}"
    if player.failures is None:  # Of an ECU elsewhere, only a normal state vouches for it.
        if others := np.count_nonzero(states != State.NORMAL):
            return "untested", (
                f"the ECU did not say that it was normal in {others:,} of {len(states):,} steps, "
                "and only its own record tells whether its controller failed"
            )
    elif (states == State.FAILSAFE).all():
        return "untested", "the ECU was in failsafe throughout, so it never called the controller"
    return "pass", "the controller never failed"


def _enough_compared(script: Script, found: Differences) -> tuple[str, str]:
    amount = f"{found.commands_compared:,} of the log's {script.log_steps:,} steps"
    if found.commands_compared >= max(_LEAST_SHARE * script.log_steps, 1):
        return "pass", f"commands were compared in {amount}"
    return "fail", (
        f"commands were compared in only {amount}, and a pass takes {_LEAST_SHARE:.0%}. "
        "In the others, a measurement or a command is missing"
    )
