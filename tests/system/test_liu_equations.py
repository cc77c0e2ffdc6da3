"""The account of Liu's energy, on its trip and on one that can be worked out by hand."""

import numpy as np
import pytest
from btms_hil_studies.liu import budget
from btms_hil_studies.liu.equations import READINGS, Drive, Flows, pack_flows

from hil.rig.cycles.cycle import Cycle
from hil.tools.study.findings import Findings
from tests.support.pins import is_near

# Up to 20 m/s at 1 m/s², 60 s at that speed, and down again.
TRIP = Cycle.from_samples(np.array([0.0, 20, 80, 100]), np.array([0.0, 20, 20, 0]), np.zeros(4))
KINETIC_WH = 1875 * 20**2 / 2 / 3600
RAMP_WH = (183.75 * 200 + 0.309024 * 20**4 / 4) / 3600
CRUISE_WH = (183.75 + 0.309024 * 20**2) * 1200 / 3600
DRIVING_WH, BRAKING_WH = KINETIC_WH + RAMP_WH + CRUISE_WH, KINETIC_WH - RAMP_WH


def test_the_energies_are_those_worked_out_by_hand():
    drive = Drive.of(TRIP)
    assert Flows.of(drive.inertia_w, 1) == pytest.approx((KINETIC_WH, KINETIC_WH))
    assert Flows.of(drive.wheel_w, 1) == pytest.approx((DRIVING_WH, BRAKING_WH), rel=1e-4)
    electric_wh = DRIVING_WH / 0.8936, BRAKING_WH * 0.775
    assert Flows.of(drive.electric_w, 1) == pytest.approx(electric_wh, rel=2e-4)


def test_equation_7_as_printed_is_a_change_of_power_that_adds_up_to_almost_nothing():
    drive = Drive.of(TRIP, 5)
    ends_w = (drive.wheel_w[-1] - drive.wheel_w[0]) / (0.98 * 0.94 * 0.97 * 0.85)
    before, after = drive.equation_7_w()
    assert before.sum() == pytest.approx(ends_w)
    assert list(before[:-1]) == list(after[1:])


@pytest.mark.slow
def test_the_account_of_the_gap_is_the_one_in_the_docs():
    study = Findings("")
    budget.run(study)
    _, meanings, gap, readings = ([row[-1] for row in each.rows] for each in study.tables)
    assert meanings == ["44.8", "34.8"]
    gap_wh = [float(each.replace(",", "")) for each in gap]
    assert gap_wh == pytest.approx([8248, 1283, 943, 3611, 82, 14167], abs=15)
    assert is_near(readings[-1], "13,273 and 4,415: 10% off")


def test_each_reading_gives_its_own_recharge():
    recharges_wh = [max(each.in_wh for each in pack_flows(TRIP, name, 0)) for name in READINGS]
    assert len(set(recharges_wh)) == len(READINGS)
    _, middle, _ = pack_flows(TRIP, "regeneration over the efficiencies", 0)
    assert middle.in_wh == pytest.approx(BRAKING_WH / 0.98 / 0.775, rel=2e-3)
    assert pack_flows(TRIP, "no regeneration", 360)[1] == pytest.approx(
        (DRIVING_WH / 0.8936 + 10, 0), rel=2e-3
    )
