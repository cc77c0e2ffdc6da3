"""Chooses the loop of `model` mode for a rig."""

from collections.abc import Callable

from hil.nodes.direct_loop import DirectLoop
from hil.nodes.paired_loop import PairedLoop
from hil.nodes.recorder import Batch
from hil.rig.schema import Rig


def model_loop(rig: Rig, sink: Callable[[Batch], None]) -> DirectLoop | PairedLoop:
    """The quickest that can play it.

    Raises:
        InputError: The plant, the controller or a fault cannot be used.
    """
    needs_protocol = rig.faults or rig.changes or rig.mapping
    return PairedLoop(rig, sink) if needs_protocol else DirectLoop(rig, sink)
