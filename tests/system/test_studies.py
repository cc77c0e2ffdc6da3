"""Every study's verdicts and figures, some on a smaller scale. `make results` runs them in full."""

import json
from pathlib import Path

import pytest

from hil import InputError
from hil.results.report.document import Table, markdown
from hil.rig import plugins
from hil.tools.study.runner import chosen
from tests.support import pins
from tests.support.commands import hil
from tests.support.small_studies import CASES, TIMED, run_case, study_of

RESULTS = (Path(__file__).parents[2] / "docs" / "results.md").read_text(encoding="utf-8")
PINS = pins.stored()
VERDICTS = ("yes", "no", "not run", "not testable on this plant")


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_each_verdict_and_its_figures_are_those_pinned(case):
    moved = pins.differences(pins.pins_of(run_case(case)), PINS[case])
    cure = f"If that is meant, run `python -m tests.support.pins {study_of(case)}`."
    assert not moved, "\n".join([*moved.values(), cure])


def test_every_study_is_pinned():
    assert list(PINS) == CASES
    assert all(PINS.values())


@pytest.mark.parametrize("case", [each for each in CASES if "other times" not in each])
def test_the_docs_have_the_pinned_verdicts(case):
    title, _ = plugins.studies()[study_of(case)]
    section = RESULTS.partition(f"## {title}\n")[2].partition("\n## ")[0]
    rows = [line.strip("| ").split(" | ") for line in section.splitlines() if line.startswith("|")]
    written = [[*row[:2], row[-1]] for row in rows if row[-1] in VERDICTS]
    pinned = [(key, each["wanted"], each["verdict"]) for key, each in PINS[case].items()]
    lines = markdown(Table("", ("", "", ""), pinned)).splitlines()[2:]
    assert written == [line.strip("| ").split(" | ") for line in lines]


def test_the_injected_times_give_both_answers_to_each_claim_that_rests_on_time():
    flipped = [
        sum(each["verdict"] != PINS[other][key]["verdict"] for key, each in PINS[usual].items())
        for usual, other in zip(list(TIMED)[::2], list(TIMED)[1::2], strict=True)
    ]
    assert flipped == [4, 1, 2]


@pytest.mark.parametrize(
    ("found", "is_near"),
    [
        ("-2.0% of 8,248 Wh on US06, in 68 of 70", True),
        ("-2.1% of 8,260 Wh on US06, in 68 of 70", True),
        ("-2.2% of 8,248 Wh on US06, in 68 of 70", False),
        ("2.0% of 8,248 Wh on US06, in 68 of 70", False),
        ("-2.0% of 8,270 Wh on US06, in 68 of 70", False),
        ("-2.0% of 8,248 Wh on US07, in 68 of 70", False),
        ("-2.0% of 8,248 Wh on US06, in 69 of 70", False),
        ("nan% of 8,248 Wh on US06, in 68 of 70", False),
    ],
)
def test_a_pin_allows_for_rounding_and_no_more(found, is_near):
    assert pins.is_near(found, "-2.0% of 8,248 Wh on US06, in 68 of 70") == is_near


def test_a_claim_that_comes_goes_or_turns_is_a_difference():
    claim = {"wanted": "3%", "here": "2.9%", "verdict": "no"}
    pinned = {"kept": claim, "turned": claim, "moved": claim, "gone": claim}
    found = {
        "kept": claim,
        "turned": claim | {"verdict": "yes"},
        "moved": claim | {"here": "2.5%"},
        "new": claim,
    }
    assert list(pins.differences(found, pinned)) == ["turned", "moved", "gone", "new"]


def test_a_papers_name_stands_for_its_studies():
    assert chosen(["zhu-weight", "zhu"]) == ["zhu-weight", "zhu-pid", "zhu-errors", "zhu-adaptive"]
    assert chosen(["all"]) == list(plugins.studies())
    with pytest.raises(InputError, match="Did you mean 'masoudi'"):
        chosen(["masudi"])


@pytest.mark.slow
def test_the_command_writes_pages_data_and_markdown():
    result = json.loads(hil("study", "zhu-weight", "zhu-errors", "--out", "out", "--json").stdout)
    files = "report.html results.md study.json zhu-errors.html zhu-weight.html"
    assert sorted(path.name for path in Path("out").iterdir()) == files.split()
    for claim in result["studies"]["zhu-weight"]["claims"]:
        for name in ("results.md", "report.html", "zhu-weight.html"):
            assert claim["found"] in Path("out", name).read_text(encoding="utf-8")
    assert hil("study", "zhu", "--cycle", "absent.csv", "--out", "none").returncode == 2
    assert not Path("none").exists()
