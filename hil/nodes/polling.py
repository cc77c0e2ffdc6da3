"""How long a node may poll rather than sleep. The C echo of `hil bench` keeps to the same."""

from hil.bus.spec import BusSpec
from hil.core import privileges

PLANT_SHARE, ECU_SHARE = 0.25, 0.5
"""Of a period, for each spell of polling. Linux suspends a real-time process that never sleeps.

The plant has two spells in each step. The ECU has one, and a second only while a step is late.
"""
_LEAD_NS = 400_000


def lead_ns(bus: BusSpec) -> int:
    """How long before a frame is due the polling starts. Ask before being held to one core."""
    return _LEAD_NS if privileges.has_a_core_to_spare() and not bus.suffers_from_polling else 0
