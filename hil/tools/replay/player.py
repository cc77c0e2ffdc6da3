"""What plays a script to an ECU, here or elsewhere, and notes its commands."""

from hil.bus.assembler import Assembler
from hil.tools.replay.answers import Answers, assembled
from hil.tools.replay.script import Script


class Player:
    """This one plays nothing."""

    def __init__(self, script: Script) -> None:
        self.answers = Answers(script.survey.rig)
        self.played = 0
        """How many turns are over."""
        self.remarks: list[str] = []
        self.failures: int | None = None
        """How often the controller has failed. None if that cannot be seen from here."""
        self.last_failure = ""
        self._script = script
        self._log = script.survey.log
        self._assembler = Assembler(script.survey.protocol)

    def play(self) -> None:
        """Play every turn.

        Raises:
            HilError: The ECU is absent, falls silent, or is set up for another rig.
        """

    def _hear(self, frame_id: int, data: bytes) -> tuple[str, dict[str, float]] | None:
        """The message's name and values, if it is an intact frame of the ECU's.

        A command's last frame has the values of all, and those before it are not told.
        """
        survey = self._script.survey
        meaning = survey.meanings.get(frame_id)
        if meaning is None or not meaning.is_from_ecu or (values := meaning.decode(data)) is None:
            return None
        if survey.is_command(meaning):
            if survey.rig.mapping is None:
                if meaning.message is not survey.protocol.command:
                    self._assembler.keep(meaning.message.name, values)
                    return None
                values = assembled(self._assembler, values)
            self.answers.take(values)
        return meaning.message.name, values

    def _check_preview(self, message: str, wanted_s: float) -> None:
        if wanted_s > (logged_s := self._script.preview_s.get(message, wanted_s)):
            lack = f"only {logged_s} s" if logged_s else "none, so it expects no load"
            remark = f"The controller wants {wanted_s:g} s of {message}, and the log has {lack}."
            if remark not in self.remarks:
                self.remarks.append(remark)
