"""`model` mode: the same two nodes and the same frames, in this process, with a queue for a bus."""

from functools import partial

from hil.bus.port import MemoryPort
from hil.launch.ending import Ending
from hil.launch.session import Session
from hil.nodes.ecu import EcuNode
from hil.nodes.journal import Batch, Journal
from hil.nodes.loops import run_plant
from hil.nodes.node import Surroundings
from hil.nodes.plant import PlantNode
from hil.realtime import rights


def run_in_process(session: Session) -> Ending:
    """Play the session as fast as the nodes can."""

    def record_plant(batch: Batch) -> None:
        ecu.journal.hand_on()
        session.record(batch)
        session.idle()
        plant.world.should_stop = session.is_interrupted

    def record_ecu(batch: Batch) -> None:  # The plant has the same frames and times.
        session.record(Batch([], [], [], batch.events))

    plant_port, ecu_port = MemoryPort.pair()
    rig, bus = session.rig, session.bus
    plant = PlantNode(rig, Surroundings(bus, plant_port, Journal("plant", record_plant)))
    ecu = EcuNode(rig, Surroundings(bus, ecu_port, Journal("ecu", record_ecu)))
    plant_port.run_peer = partial(ecu.serve, 0)
    if session.is_interrupted:
        return Ending(is_stopped=True)
    nodes = {"plant": plant, "ecu": ecu}
    session.start(
        {role: node.outline() | {"rights": rights.none()} for role, node in nodes.items()}
    )
    ending = Ending.of(partial(run_plant, plant))
    plant.journal.hand_on()
    session.results = {role: node.results() for role, node in nodes.items()}
    return ending
