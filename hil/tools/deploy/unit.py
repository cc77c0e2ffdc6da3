"""The systemd unit. Of a user's text, only a checked interface name gets into it."""

import math
from importlib import resources
from string import Template

from hil.bus import links, spec
from hil.bus.opening import check_rates
from hil.core.errors import InputError
from hil.rig.schema import Rig
from hil.rig.traffic import Traffic
from hil.tools.deploy import layout

_SHORTEST_WATCHDOG_S = 15  # The process that answers the watchdog also waits for the SD card.


def render(rig: Rig, manifest: layout.Manifest) -> str:
    """The text of the service's unit.

    Raises:
        InputError: The rig's bus is not one that a service can use.
    """
    python = manifest.code_dir / "bin" / "python"
    link = ""
    if interface := link_name(rig):
        wire = Traffic(rig, spec.BusSpec("socketcan", interface, rig.bus.options)).wire
        link = (
            "# As root, so without the environment that names the service's own folders.\n"
            f"ExecStartPre=+/usr/bin/env -i PATH={layout.SYSTEM_PATH} {python} -I -m "
            f"{links.cure(interface, wire.bitrate_bps, wire.data_bitrate_bps)}\n"
        )
    template = Template(resources.files("hil.tools.deploy").joinpath("ecu.service").read_text())
    return template.substitute(
        user=layout.USER,
        state=layout.STATE,
        state_name=layout.STATE.name,
        cache=manifest.cache_dir,
        cache_name=manifest.cache_dir.relative_to(layout.CACHES.parent),
        link=link,
        python=python,
        rig=manifest.rig_dir / "rig.toml",
        priority=layout.MAX_PRIORITY,
        start_s=layout.START_WITHIN_S,
        watchdog_s=max(_SHORTEST_WATCHDOG_S, math.ceil(2 * rig.timing.control_period_s)),
    )


def link_name(rig: Rig) -> str | None:
    """The SocketCAN interface that the service must bring up, if any.

    Raises:
        InputError: The rig's bus is not one that a service can use.
    """
    bus = spec.parse(rig.bus.spec, rig.bus.options)
    if bus is None:
        raise InputError(
            "On the target, `auto` would pick a bus that no plant can reach. "
            "Name one, as in --bus socketcan:can0."
        )
    check_rates(bus, Traffic(rig, bus).wire)
    if bus.interface != "socketcan":
        return None
    links.check_name(bus.channel)
    return bus.channel
