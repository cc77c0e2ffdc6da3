"""Keeps a python-can back end from blocking a node, whatever it makes of its time-outs."""

import contextlib
import math
import time
from collections import deque
from collections.abc import Callable
from queue import Empty, SimpleQueue

import can

from hil.bus.adapters.back_ends import BackEnd
from hil.bus.adapters.python_can import receiver
from hil.bus.bus_errors import BUS_ERROR, DriverError, LateSendError, error_frame, kind_of
from hil.core.privileges import DriverThread

_QUEUE_FRAMES = 32
HUNG_AFTER_S = 5.0
_INBOX_FRAMES = 4096
_SECOND_LOOK_S = 0.2
_PAUSE_S = 0.001
_FLUSH_S = 0.3


class ThreadedBus(can.BusABC):
    """One thread reads `driver`, and one writes to it. The node waits only for those threads.

    Echoes are dropped, each failure becomes a `DriverError`, and each error frame SocketCAN's.
    """

    def __init__(
        self,
        driver: can.BusABC,
        back_end: BackEnd,
        now_s: Callable[[], float] = time.monotonic,
    ) -> None:
        self.driver = driver
        self._back_end = back_end
        self._now_s = now_s
        self._inbox: SimpleQueue[can.Message | DriverError] = SimpleQueue()
        self._outbox: SimpleQueue[can.Message | None] = SimpleQueue()
        self._outcomes: SimpleQueue[DriverError | None] = SimpleQueue()
        self._pending_ids: deque[int] = deque()
        self._sent_ids: set[int] = set()
        self._reading_since_s = self._writing_since_s = self._overdue_s = math.inf
        self._is_closing = False
        self._reader = DriverThread(target=self._keep_reading, daemon=True)
        self._writer = DriverThread(target=self._keep_writing, daemon=True)
        self._reader.start()
        self._writer.start()
        super().__init__(driver.channel_info)

    def send(self, msg: can.Message, timeout: float | None = None) -> None:
        """Queue the frame, and wait up to `timeout` for the driver's answer.

        Raises:
            DriverError: The queue is full, or the driver refuses the frame.
        """
        self._collect_outcomes()
        if len(self._pending_ids) >= _QUEUE_FRAMES:
            raise DriverError("the driver takes no more frames", "queue_full")
        self._sent_ids.add(msg.arbitration_id)
        self._pending_ids.append(msg.arbitration_id)
        self._outbox.put(msg)
        until_s = time.monotonic() + (timeout or 0)
        with contextlib.suppress(Empty):
            while self._pending_ids:
                failure = self._outcomes.get(timeout=max(until_s - time.monotonic(), 0))
                if failure is not None and len(self._pending_ids) == 1:
                    self._pending_ids.clear()
                    # A copy, or it would hold this call's frame, which holds it.
                    raise DriverError(str(failure), failure.kind)
                self._settle(failure)

    def recv(self, timeout: float | None = None) -> can.Message | None:
        """The next frame that the driver has read, or None if none comes in time.

        Raises:
            DriverError: The driver has failed or hangs.
        """
        self._collect_outcomes()
        if self._is_hung():
            raise DriverError(f"the driver has not returned for {HUNG_AFTER_S:g} s", "device_lost")
        try:
            taken = self._inbox.get(timeout=timeout and max(timeout, 0))
        except Empty:
            return None
        if not isinstance(taken, DriverError):
            return taken
        try:
            raise taken
        finally:
            del taken  # A node collects no cycles.

    def shutdown(self) -> None:
        """Let the last frames leave, and close the driver."""
        if self._is_closing:
            return
        super().shutdown()
        self._outbox.put(None)
        self._writer.join(_FLUSH_S)
        self._is_closing = True
        self._reader.join(_FLUSH_S)
        self.driver.shutdown()

    def _is_hung(self) -> bool:
        """It takes two looks, since this whole process may have stood still."""
        now_s = self._now_s()
        if now_s - min(self._reading_since_s, self._writing_since_s) <= HUNG_AFTER_S:
            self._overdue_s = math.inf
            return False
        self._overdue_s = min(self._overdue_s, now_s)
        return now_s - self._overdue_s > _SECOND_LOOK_S

    def _collect_outcomes(self) -> None:
        while not self._outcomes.empty():
            self._settle(self._outcomes.get())

    def _settle(self, failure: DriverError | None) -> None:
        frame_id = self._pending_ids.popleft()
        if failure is not None:
            self._inbox.put(LateSendError(frame_id, failure))

    def _failure(self, error: BaseException) -> DriverError:
        return DriverError(str(error) or repr(error), kind_of(error, self._back_end.kinds_by_code))

    def _keep_writing(self) -> None:
        while (message := self._outbox.get()) is not None and not self._is_closing:
            self._writing_since_s = self._now_s()
            try:
                self.driver.send(message, self._back_end.send_timeout_s)
                self._outcomes.put(None)
            except BaseException as error:  # Each back end has its own way to fail.
                self._outcomes.put(self._failure(error))
            self._writing_since_s = math.inf

    def _keep_reading(self) -> None:
        receive = receiver(self.driver)
        while not self._is_closing:
            # While the node does not read, frames wait in the driver, which knows its own limit.
            if self._inbox.qsize() >= _INBOX_FRAMES or not self._read_once(receive):
                time.sleep(_PAUSE_S)

    def _read_once(self, receive: Callable[[float], can.Message | None]) -> bool:
        """Returns whether the driver had a frame, or waited a good while for one."""
        self._reading_since_s = since_s = self._now_s()
        try:
            if (message := receive(self._back_end.receive_timeout_s)) is not None:
                self._pass_on(message)
        except BaseException as error:
            self._inbox.put(self._failure(error))
            return False
        finally:
            self._reading_since_s = math.inf
        return message is not None or self._now_s() - since_s > 2 * _PAUSE_S

    def _pass_on(self, message: can.Message) -> None:
        if message.is_error_frame:
            is_known = self._back_end.has_socketcan_errors
            self._inbox.put(message if is_known else error_frame(BUS_ERROR))
        # Kvaser's driver clears `is_rx` for the frames of this machine's other programs too.
        elif message.is_rx or message.arbitration_id not in self._sent_ids:
            self._inbox.put(message)
