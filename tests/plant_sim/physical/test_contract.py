"""Every built-in plant keeps the contract. It stands here for the emulated board that one needs."""

import pytest

from hil.rig import plugins
from hil.rig.layers import built_in_rigs
from hil.testing import assert_plant_contract
from tests.support.rigs import make_rig


@pytest.mark.parametrize("name", built_in_rigs())
def test_the_plant_keeps_the_contract(name, request):
    is_hardware = plugins.plant(make_rig(name).plant["model"]).is_hardware
    settings = {"plant.port": request.getfixturevalue("cell").port} if is_hardware else {}
    assert_plant_contract(name, settings)
