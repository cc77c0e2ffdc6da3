"""Controllers for the tests of Windows. `own_gain.py` and `own_gain.txt` lie beside them."""

import os
import time
from pathlib import Path

import own_gain

from hil import Controller


class Counts(Controller):
    """It keeps state in a module, so it cools less in a case that follows another."""

    def step(self, sample):
        own_gain.CALLS.append(sample.time_s)
        share = own_gain.SHARE / len(own_gain.CALLS) ** 0.1
        return {name: share * each.max for name, each in self.actuators.items()}


class Prints(Counts):
    def start(self):
        print("started at 25 °C → cooling")


class Edits(Counts):
    """As a user does while a sweep runs."""

    def start(self):
        for path in (__file__, own_gain.__file__):
            Path(path).write_text("half an edit")


class Dies(Counts):
    def step(self, sample):
        if sample.pack_temp_c > 45:
            os._exit(9)
        return super().step(sample)


class Waits(Counts):
    """A hot pack says that it has got there, and waits for as long as the file `hold` exists."""

    def step(self, sample):
        while sample.pack_temp_c > 45 and sample.time_s == 5 and Path("hold").exists():
            Path("waiting").touch()
            time.sleep(0.02)
        return super().step(sample)
