"""Plays a `model` run in this process."""

from concurrent.futures import Future, ThreadPoolExecutor

from hil.core import compiling, privileges
from hil.core.errors import RunError
from hil.launch.closing import close_run
from hil.launch.ending import Ending
from hil.launch.session import Session
from hil.nodes.model_loop import ModelLoop
from hil.nodes.recorder import Batch
from hil.nodes.watchdog import LAST_WORDS


class _Scribe:
    """Records each batch: on a second core while kernels alone play the run, and else at once.

    Beside Python, a thread would gain nothing, and would lengthen the times that are measured.
    """

    def __init__(self, session: Session) -> None:
        self._session = session
        self._thread = ThreadPoolExecutor(1, "hil scribe")
        self._pending: Future[None] | None = None

    def record(self, batch: Batch, *, is_interpreter_free: bool) -> None:
        self._wait()
        if is_interpreter_free and privileges.has_a_core_to_spare():
            self._pending = self._thread.submit(self._record_and_read, batch)
        else:
            self._record(batch)

    def close(self) -> None:
        try:
            self._wait()
        finally:
            self._thread.shutdown()

    def _wait(self) -> None:
        if (pending := self._pending) is not None:
            pending.exception()  # If Ctrl-C breaks into the wait, the next one takes it up.
            self._pending = None
            pending.result()

    def _record(self, batch: Batch) -> None:
        self._session.record(batch)
        self._session.idle()

    def _record_and_read(self, batch: Batch) -> None:
        self._record(batch)
        assert self._session.folder is not None
        for reader in self._session.folder.readers.values():
            reader.read_ahead()


def run_in_process(session: Session) -> Ending:
    scribe = _Scribe(session)

    def record(batch: Batch) -> None:
        scribe.record(batch, is_interpreter_free=loop.is_interpreter_free)
        if session.is_interrupted:
            loop.stop()

    def save_record(error: RunError) -> None:
        where = ""
        if (folder := session.folder) is not None:
            loop.flush_rest()
            scribe.close()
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
        scribe.close()
    session.results = loop.results()
    return ending
