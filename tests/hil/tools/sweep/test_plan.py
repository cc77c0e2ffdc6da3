"""Grids, draws, and the cases that they make."""

import math
import shlex

import numpy as np
import pytest

from hil import InputError
from hil.core.settings import parse_value
from hil.rig.resolve import command_overrides, resolve
from hil.tools.sweep import axes
from hil.tools.sweep.plan import SweepPlan, SweepRequest


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("0, 2.5,.5", [0, 2.5, 0.5]),
        ("[1,2]", [1, 2]),
        ("udds,us06*2", ["udds", "us06*2"]),
        ("true,false", [True, False]),
        ("[1,2],[]", [[1, 2], []]),
        ("linspace(10,30,3)", [10, 20, 30]),
        ("linspace(-0.3,0.1,5)", [-0.3, -0.2, -0.1, 0, 0.1]),
        ("geomspace(0.01,100,5)", [0.01, 0.1, 1, 10, 100]),
    ],
)
def test_a_grid_has_these_values_of_these_types(text, values):
    assert repr(axes.grid(f"k={text}").values) == repr(values)


def _phi(x):
    return (1 + math.erf(x / math.sqrt(2))) / 2


@pytest.mark.parametrize(
    ("text", "share_below"),
    [
        ("uniform(-2,6)", lambda x: (x + 2) / 8),
        ("log-uniform(0.01,10)", lambda x: (math.log10(x) + 2) / 3),
        ("normal(25,4)", lambda x: _phi((x - 25) / 4)),
        ("normal(0,1,0,1)", lambda x: (_phi(x) - 0.5) / (_phi(1) - 0.5)),
    ],
)
def test_draws_follow_their_distribution(text, share_below):
    shares = np.array(sorted(map(share_below, axes.draws(f"k={text}", 2000, 1).values)))
    assert 0 <= shares[0] <= shares[-1] <= 1
    # Kolmogorov and Smirnov's limit at 1%.
    assert np.abs(shares - np.linspace(0, 1, 2000)).max() < 1.63 / math.sqrt(2000)


@pytest.mark.parametrize(("text", "all_"), [("integer(2,4)", [2, 3, 4]), ("choice(a,b,c)", "abc")])
def test_discrete_draws_are_equally_likely(text, all_):
    values = axes.draws(f"k={text}", 3000, 1).values
    assert [values.count(each) for each in all_] == pytest.approx([1000] * 3, abs=80)


def test_draws_depend_on_the_seed_and_the_key_alone():
    first = axes.draws("a=uniform(0,1)", 500, 3).values
    assert axes.draws("a=uniform(0,1)", 600, 3).values[:500] == first
    for other in (axes.draws("b=uniform(0,1)", 500, 3), axes.draws("a=uniform(0,1)", 500, 4)):
        assert abs(np.corrcoef(first, other.values)[0, 1]) < 0.15


@pytest.mark.parametrize("value", ["a b", "12", " x", "é", [1.5, {"a.b": "c"}], True, 1e-7])
def test_a_value_is_written_as_set_reads_it(value):
    assert parse_value(axes.as_text(value)) == value


def test_every_point_of_the_grid_gets_the_same_draws():
    request = SweepRequest(
        grid=["a=1,2"], random=["b=uniform(0,1)"], samples=3, cycle=["udds", "us06"]
    )
    cases = SweepPlan(request).cases
    assert [(each.values["run.cycle"], each.values["a"], each.sample) for each in cases] == [
        (cycle, a, sample) for cycle in ("udds", "us06") for a in (1, 2) for sample in (1, 2, 3)
    ]
    assert len({(each.sample, each.values["b"]) for each in cases}) == 3


def test_a_controller_gets_only_its_own_keys_and_no_case_twice():
    request = SweepRequest(
        controller=["pid", "fsmpc"], grid=["controller.mu=0.1,0.2"], set=["controller.levels=5"]
    )
    plan = SweepPlan(request)
    assert [resolve(plan.rig_name, plan.overrides(each)).controller for each in plan.cases] == [
        {"name": "pid"},
        {"name": "fsmpc", "mu": 0.1, "levels": 5},
        {"name": "fsmpc", "mu": 0.2, "levels": 5},
    ]


def test_a_cell_file_does_not_replace_the_keys_that_were_set():
    plan = SweepPlan(
        SweepRequest(set=["plant.cell.capacity_ah=3"], grid=["plant.cell.file=a.toml"])
    )
    keys = [each.key for each in plan.overrides(plan.cases[0])]
    assert keys.index("plant.cell.file") < keys.index("plant.cell.capacity_ah")


def test_a_part_of_a_list_is_varied_and_its_command_says_so():
    faults = ["drop@5+2", "ecu-silent@9+1"]
    plan = SweepPlan(SweepRequest(fault=faults, grid=["faults[0].probability=0.1,0.9"]))
    for case, probability in zip(plan.cases, (0.1, 0.9), strict=True):
        rig = resolve(plan.rig_name, plan.overrides(case))
        assert [(str(each), each.probability) for each in rig.faults] == [
            (faults[0], probability),
            (faults[1], None),
        ]
        *_, option, assignment = shlex.split(plan.command(case))
        assert option == "--set"
        assert resolve(plan.rig_name, command_overrides([assignment], [], {})).faults == rig.faults


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "nothing to vary"),
        ({"grid": ["a"]}, "needs a key and its values"),
        ({"grid": ["a=1,,2"]}, "a value is missing"),
        ({"grid": ["a=0:50:10"]}, "linspace"),
        ({"grid": ["a=uniform(0,1)"]}, "goes with --random"),
        ({"grid": ["a=linspase(0,1,3)"]}, "Did you mean 'linspace'"),
        ({"grid": ["a=linspace(0,1,0.1)"]}, "COUNT must be a whole number"),
        ({"grid": ["a=geomspace(0,1,3)"]}, "same side of 0"),
        ({"grid": ["a=linspace(0,1,1000)", "b=linspace(0,1,1000)"]}, "1,000,000 cases"),
        ({"grid": ["a=1"], "samples": 5}, "goes with --random"),
        ({"grid": ["a=1", "a=2"]}, "and again by --grid"),
        ({"grid": ["run.duration_s=1"], "duration": 5}, "given by --duration"),
        ({"grid": ["run.mode=realtime"]}, "model mode"),
        ({"grid": ["faults[0].start_s=1"]}, "faults has 0"),
        ({"random": ["a=1,2"]}, "write one of uniform"),
        ({"random": ["a=uniform(0,1)"], "samples": 0}, "--samples must be from 1"),
        ({"random": ["a=uniform(1,0)"]}, "LOW must be below HIGH"),
        ({"random": ["a=uniform(0,inf)"]}, "with numbers"),
        ({"random": ["a=loguniform(0,1)"]}, "above 0"),
        ({"random": ["a=normal(0,0)"]}, "SD must be above 0"),
        ({"random": ["a=normal(0,1,50,60)"]}, "next to nothing"),
        ({"random": ["a=gauss(0,1)"]}, "Unknown distribution"),
        ({"controller": ["pid", "fsmcp"]}, "Did you mean 'fsmpc'"),
    ],
)
def test_a_wrong_request_is_refused_with_its_cure(options, words):
    with pytest.raises(InputError, match=words):
        SweepPlan(SweepRequest(**options))
