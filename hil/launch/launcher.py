"""From a resolved rig to a finished run folder."""

import secrets
from collections.abc import Sequence
from pathlib import Path

from hil.bus import spec
from hil.core.clock import NS_PER_S
from hil.core.errors import HilError, InputError
from hil.core.settings import Settings, validate
from hil.core.system import require_linux
from hil.launch.child import Child
from hil.launch.closing import close_run
from hil.launch.ending import Ending
from hil.launch.processes import run_in_processes
from hil.launch.session import ProgressListener, Session
from hil.results import folder
from hil.results.run import Run
from hil.rig import plugins
from hil.rig.changes import changed
from hil.rig.mapping_plan import MappingPlan
from hil.rig.schema import Rig
from hil.rig.traffic import Traffic

BOTH = ("plant", "ecu")
SHARED_LOCAL_BUS = "hil"


def launch(
    rig: Rig,
    roles: tuple[str, ...],
    out: Path | None,
    listener: ProgressListener,
    started: Sequence[Child] = (),
) -> tuple[Run, Ending]:
    """Run these nodes. Once they have started, there is a run to return however it ends.

    `started` are processes for the roles, if the caller has made them ahead.

    Raises:
        HilError: They could not start, or the folder cannot be made.
        KeyboardInterrupt: Before they started.
    """
    if out is not None:
        folder.check_unused(out)
    _check_system(rig, roles)
    _check_mode(rig, roles)
    if roles == BOTH:  # A plant alone cannot know the ECU's controller.
        _check_changes(rig)
    session = Session(rig, _choose_bus(rig, roles, listener), out, listener)
    try:
        with session.catching_signals():
            if rig.run.mode == "model":
                from hil.launch.in_process import run_in_process  # Only then is Numba loaded here.

                with session.inputs.imported():
                    ending = run_in_process(session)
            else:
                ending = run_in_processes(session, roles, started)
    except KeyboardInterrupt:
        ending = Ending(is_stopped=True)
    except BaseException:
        if session.folder is not None:
            session.folder.close()
        raise
    if session.folder is None:
        ending.raise_if_unfinished()
        raise HilError("The nodes ended before they started.")
    return close_run(session.folder, session.rig, session.opening, session.results, ending), ending


def _check_system(rig: Rig, roles: tuple[str, ...]) -> None:
    if "plant" in roles and plugins.plant(rig.plant["model"]).is_hardware:
        require_linux(f"The rig {rig.name}, which is real hardware,", "take a simulated rig")
    if roles != BOTH:
        require_linux("A node on a bus", "use `hil run --mode model`")
    if rig.run.mode != "model":
        require_linux(f"A run in {rig.run.mode} mode", "use --mode model")


def _check_mode(rig: Rig, roles: tuple[str, ...]) -> None:
    if rig.run.mode == "model" and roles != BOTH:
        raise InputError(
            "In model mode both nodes are in one process. "
            "Use `hil run --mode model`, or give this node another --mode."
        )
    period_s = rig.timing.control_period_s / rig.run.speed
    if rig.run.mode == "realtime" and 2 * period_s > rig.bus.peer_timeout_s:
        raise InputError(
            f"A control step lasts {period_s:g} s at this speed, so a node would give up on its "
            f"peer between steps. Set bus.peer_timeout_s to {2 * period_s:g} or more."
        )


def _check_changes(rig: Rig) -> None:
    if not rig.changes:
        return
    schema = plugins.controller(rig.controller_name).Settings
    settings: Settings = validate(schema, rig.controller_table, "controller", {})
    for change in sorted(rig.changes, key=lambda each: each.time_s):
        try:
            settings = changed(settings, change.key, change.value)
        except InputError as error:
            raise InputError(
                f"In the change at {change.time_s:g} s: {error} To run without the rig's changes, "
                "add --set 'changes=[]'."
            ) from None


def _choose_bus(rig: Rig, roles: tuple[str, ...], listener: ProgressListener) -> spec.BusSpec:
    bus = spec.parse(rig.bus.spec, rig.bus.options)
    if rig.run.mode == "model":
        return spec.IN_MEMORY
    if bus is None:
        # Nodes started apart must find each other. A whole run keeps out of everybody's way.
        bus = spec.auto(f"run-{secrets.token_hex(3)}" if roles == BOTH else SHARED_LOCAL_BUS)
        reason = " (vcan0 is not up)" if bus.interface == "local" else ""
        listener.say(f"Using the bus {bus}{reason}.")
    if roles == BOTH:
        spec.check_shareable(bus)
    if rig.run.mode == "realtime":
        _check_traffic(rig, bus, listener)
    return bus


def _check_traffic(rig: Rig, bus: spec.BusSpec, listener: ProgressListener) -> None:
    for sentence in MappingPlan(rig).remarks if rig.mapping else ():
        listener.say(sentence)
    if bus.is_virtual:
        return
    traffic = Traffic(rig, bus)
    traffic.wire.check(traffic.flows, traffic.steps_per_s)
    needed_s = traffic.wire.critical_s(traffic.flows)
    delay_s = rig.timing.delay_ns / NS_PER_S / rig.run.speed
    if needed_s > delay_s and rig.mapping is None:
        listener.say(
            f"Warning: a step's frames take up to {needed_s * 1e3:.2g} ms on {bus}, and its "
            f"deadline is {delay_s * 1e3:.2g} ms. Raise timing.actuation_delay_s, or lower --speed."
        )
