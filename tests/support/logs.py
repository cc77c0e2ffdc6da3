"""Logs made quickly, and replays of them without the command line."""

from pathlib import Path

from hil.bus.logs import candump
from hil.bus.logs.bus_log import read_log
from hil.nodes.model_loop import ModelLoop
from hil.tools.replay.replay import Replay
from tests.support.frames import as_table, as_tuples

EPOCH_NS = 1_800_000_000_007_000_000


def write_log(frames, name="frames.log"):
    Path(name).write_text(candump.lines(as_table(frames), "can0", EPOCH_NS))
    return Path(name)


def model_frames(rig):
    frames = []
    ModelLoop(rig, lambda batch: frames.extend(as_tuples(batch.frames))).run()
    return frames


def replayed(log, rig, **options):
    """`log` is a path, or frames."""
    replay = Replay(read_log(log if isinstance(log, Path) else write_log(log)), rig, **options)
    replay.play()
    return replay.results(replay.differences())
