"""The paper's two tests."""

from hil.launch.trial import Scenario

RIG = Scenario("prius-air-liquid")
SCENES = {
    "Cooling": RIG.set({"plant.initial_temp_c": 50}),
    "Heating": RIG.set({"plant.initial_temp_c": 0}),
}
PAPERS_CONTROLLER = "fsmpc-eso"
