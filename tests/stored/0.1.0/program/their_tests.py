"""A user's pytest file, with every assertion that release 0.1.0 documents."""

import pytest

from hil import testing


def test_it_cools(hil_run):
    run = hil_run("rig.toml")
    testing.assert_passes(run)
    testing.assert_stays_within(run, "pack_temp_c", 30, 35)
    testing.assert_stays_within(run, "speed_mps", low=14.9, high=15.1, from_s=21, to_s=39)
    testing.assert_settles_by(run, "pack_temp_c", 33.5, tolerance=1, by_s=30)
    testing.assert_state(run, "ecu", "normal")


def test_the_plant_outlives_a_silent_ecu(hil_run):
    run = hil_run("rig.toml", faults=["ecu-silent@10+10"])
    testing.assert_detects_within(run, "ecu-silent", 1)
    testing.assert_reacts_within(run, fault="ecu-silent", limit_s=3)
    testing.assert_recovers_within(run, "ecu-silent", 3)
    testing.assert_state(run, node="plant", state="failsafe", from_s=14, to_s=19)


def test_what_is_false_or_untested_fails(hil_run):
    run = hil_run("rig.toml", requirements=[{"kpi": "max_temp_c", "max": 20}])
    for assertion, *arguments in (
        (testing.assert_passes,),
        (testing.assert_stays_within, "pack_temp_c", 0, 20),
        (testing.assert_state, "plant", "failsafe"),
        (testing.assert_reacts_within, "ecu-silent", 3),
    ):
        with pytest.raises(AssertionError):
            assertion(run, *arguments)
