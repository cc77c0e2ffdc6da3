import ht
import numpy as np
import pytest

from plant_sim.parts import tube_bank
from plant_sim.parts.settings import TubeBankSettings
from tests.support.rigs import MASOUDI, make_rig

BANK = make_rig(MASOUDI).plant["tube_bank"]


@pytest.mark.parametrize("reynolds", [5, 99, 499, 500, 999, 1000, 2.2e4, 7.6e4, 2e5, 1e6])
@pytest.mark.parametrize("pitch_ratio", [1.153, 1.8])
def test_nusselt_numbers_agree_with_ht(reynolds, pitch_ratio):
    theirs = ht.Nu_Zukauskas_Bejan(reynolds, 0.714, 20, 1, pitch_ratio, Pr_wall=0.70)
    assert tube_bank.nusselt(reynolds, 0.714, 0.70, pitch_ratio) == pytest.approx(theirs, rel=1e-12)


def test_the_whole_bank_agrees_with_a_calculation_by_hand():
    """Cells at 30 °C in air at 20 °C, so the film is at 25 °C in the thesis's table 3.3."""
    number = ht.Nu_Zukauskas_Bejan(3.5 * 10 * 0.014 / 1.557e-5, 0.7147, 20, 0.017, 0.0196, 0.7138)
    tube_length_m = 20 * 0.0037 / 0.0196
    expected = (number * 0.026 * np.pi * tube_length_m, 1.185 * 10 * 0.0037 * 1006)
    exchange = tube_bank.exchange(TubeBankSettings(**BANK), np.array(10.0), np.array(30.0), 20)
    assert exchange == pytest.approx(expected)


def test_the_narrowest_gap_sets_the_top_velocity():
    assert tube_bank.velocity_gain(TubeBankSettings(**BANK)) == pytest.approx(3.5)
    squeezed = {"diameter_m": 4.5, "transverse_pitch_m": 8, "longitudinal_pitch_m": 3}
    assert tube_bank.velocity_gain(TubeBankSettings(**BANK | squeezed)) == pytest.approx(8)
