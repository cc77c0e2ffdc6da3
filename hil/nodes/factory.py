"""Chooses each node's class for a rig."""

from hil.nodes.ecu.free_running import FreeEcuNode
from hil.nodes.ecu.node import EcuNode
from hil.nodes.ecu.synchronous import SteppedEcuNode
from hil.nodes.node import NodeContext
from hil.nodes.plant.fault_injector import FaultyPlantNode
from hil.nodes.plant.free_running import FreePlantNode
from hil.nodes.plant.synchronous import SteppedPlantNode
from hil.rig.schema import Rig


class _FaultyStepped(FaultyPlantNode, SteppedPlantNode):
    pass


class _FaultyFree(FaultyPlantNode, FreePlantNode):
    pass


def make_plant_node(rig: Rig, context: NodeContext) -> FaultyPlantNode:
    """Raises:
    InputError: The plant's settings, its cycle or a fault cannot be used.
    """
    return _FaultyStepped(rig, context) if rig.mapping is None else _FaultyFree(rig, context)


def make_ecu_node(rig: Rig, context: NodeContext) -> EcuNode:
    """Raises:
    InputError: The controller does not start.
    """
    return SteppedEcuNode(rig, context) if rig.mapping is None else FreeEcuNode(rig, context)
