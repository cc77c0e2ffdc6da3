"""Plays a `model` run in this process."""

from hil.core import compiling, privileges
from hil.core.errors import RunError
from hil.launch.closing import close_run
from hil.launch.ending import Ending
from hil.launch.session import Session
from hil.nodes.model_loop import ModelLoop
from hil.nodes.recorder import Batch
from hil.nodes.watchdog import LAST_WORDS


def run_in_process(session: Session) -> Ending:
    def record(batch: Batch) -> None:
        session.record(batch)
        session.idle()
        if session.is_interrupted:
            loop.stop()

    def save_record(error: RunError) -> None:
        where = ""
        if (folder := session.folder) is not None:
            loop.flush_rest()
            close_run(
                folder, session.rig, session.opening, loop.results(), Ending(error=str(error))
            )
            where = f" What was recorded is in {folder.path}."
        session.listener.say_last(f"Error: {error}{where}")

    before = LAST_WORDS.set(save_record)
    try:
        with compiling.announced(lambda: session.listener.say(compiling.SENTENCE)):
            loop = ModelLoop(session.rig, record)
        if session.is_interrupted:
            return Ending(is_stopped=True)
        unprivileged = {"rights": privileges.none()}
        session.start({"plant": loop.simulation.outline() | unprivileged, "ecu": unprivileged})
        ending = Ending.of(loop.run)
    finally:
        LAST_WORDS.reset(before)
    session.results = loop.results()
    return ending
