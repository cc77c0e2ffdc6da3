"""The verdict "not testable on this plant": how it is shown, and that the runs decide it."""

import json
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
from btms_hil_studies.amini import horizons, ioch
from btms_hil_studies.amini.scenes import Contest, Scene
from btms_hil_studies.arrinda import charge
from btms_hil_studies.liu.scenes import MODEL_3, SEPARATE, idle_fans
from btms_hil_studies.sensitivity import with_resistance

from hil.cli.study import command as hil_study
from hil.rig import plugins
from hil.tools.study.findings import Findings

NOT_TESTABLE = "not testable on this plant"


def verdicts(run):
    findings = Findings("", say=lambda _: None)
    run(findings)
    return [each.verdict for each in findings.claims]


def test_it_is_a_verdict_of_its_own_in_every_output(monkeypatch, capsys):
    def run(study):
        study.claim("A", "1 K", "2 K", True)
        study.claim("B", "1 K", "0 K", False)
        study.claim("C", "1 K", "it needs a real pack", None)
        study.claim("D", "1 K", "3 K", True, "Nothing warms.")
        study.claim("E", "1 K", "0 K.", False, "Nothing cools.")

    monkeypatch.setitem(sys.modules, "made_up_study", SimpleNamespace(run=run))
    monkeypatch.setattr(plugins, "studies", lambda: {"made-up": ("Made up", "made_up_study")})
    monkeypatch.setenv("COLUMNS", "200")
    hil_study(["made-up"], [], Path("out"), as_json=False)

    texts = {path.name: path.read_text(encoding="utf-8") for path in Path("out").iterdir()}
    for text in (capsys.readouterr().out, texts["report.html"], texts["results.md"]):
        assert text.count(NOT_TESTABLE) == 2
        assert "3 K. Nothing warms." in text
        assert "0 K. Nothing cools." in text
    claims = json.loads(texts["study.json"])["studies"]["made-up"]["claims"]
    assert [
        (each["found"], each["holds"], each["verdict"], each["obstacle"]) for each in claims
    ] == [
        ("2 K", True, "yes", None),
        ("0 K", False, "no", None),
        ("it needs a real pack", None, "not run", None),
        ("3 K", None, NOT_TESTABLE, "Nothing warms."),
        ("0 K.", None, NOT_TESTABLE, "Nothing cools."),
    ]


def test_another_resistance_reaches_the_plant_and_every_controller_that_models_it():
    scenario = with_resistance(Scene("udds", 35).scenario, 3)
    assert scenario.rig().plant["cell"]["resistance_ohm"] == pytest.approx(0.135)
    for name in ("two-layer", "economic-mpc"):
        assert scenario.under(name).rig().controller_table["resistance_ohm"] == pytest.approx(0.6)


@pytest.mark.parametrize(("resistance", "is_testable"), [(1, False), (3, True)])
def test_aminis_saving_and_limit_are_within_reach_of_a_hotter_pack(resistance, is_testable):
    assert (Contest(Scene("nycc", 35, resistance), {}).out_of_reach(0.077) is None) == is_testable
    assert (Contest(Scene("nycc", 39, resistance), {}).limit_unreached is None) == is_testable


@pytest.mark.slow
def test_aminis_single_layer_is_judged_on_a_hotter_pack(monkeypatch):
    monkeypatch.setattr(horizons, "_PAPERS", Scene("udds", 35, 3))
    monkeypatch.setattr(horizons.resistance, "SCALES", (3,))
    assert verdicts(horizons.run)[:2] == ["yes", "yes"]


@pytest.mark.slow
def test_ioch_is_judged_on_a_pack_that_passes_the_limit(monkeypatch):
    monkeypatch.setitem(ioch._SCENARIOS, str(ioch._PAPERS), Scene("udds", 39, 8).scenario)
    monkeypatch.setattr(ioch, "_SEEDS", range(1))
    assert verdicts(ioch.run) == ["no", "yes"]


@pytest.mark.slow
def test_arrindas_charge_is_judged_on_a_pack_that_the_charger_must_spare(monkeypatch):
    hotter = {name: with_resistance(each, 2) for name, each in charge._SCENES.items()}
    monkeypatch.setattr(charge, "_SCENES", hotter)
    monkeypatch.setattr(charge, "_RESISTANCES", (1, 2))
    assert verdicts(charge._claim_more_charge) == ["yes"]


@pytest.mark.slow
@pytest.mark.parametrize(("resistance", "is_testable"), [(1, False), (5, True)])
def test_lius_fans_have_work_on_a_hotter_pack(resistance, is_testable):
    benchmark = with_resistance(MODEL_3, resistance).under(SEPARATE).run()
    assert (idle_fans(benchmark) is None) == is_testable
