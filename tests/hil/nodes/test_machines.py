"""The plant's state machine and the ECU's count of steps, at each threshold and just short."""

import pytest

from hil.bus.protocol import State
from hil.nodes.ecu.steps import (
    AGAIN,
    NEW,
    STALE,
    align,
    arrive,
    current,
    misses_at,
    misses_tick,
    set_pace,
    steps_record,
)
from hil.nodes.plant.machine import PlantMachine, SenderCheck

S, MS = 1_000_000_000, 1_000_000


@pytest.mark.parametrize(
    ("silent_ns", "is_on_time", "has_rival", "state"),
    [
        (0, True, False, State.NORMAL),
        (0, True, True, State.DEGRADED),
        (3 * S - 1, False, False, State.DEGRADED),
        (3 * S, False, False, State.FAILSAFE),
    ],
)
def test_the_plants_state(silent_ns, is_on_time, has_rival, state):
    machine = PlantMachine(S, 3 * S)
    machine.accepts(10 * S, 10 * S)
    assert machine.state(10 * S + silent_ns, is_on_time, has_rival) == state


def test_a_plant_that_never_had_a_command_goes_safe_in_its_third_step():
    machine = PlantMachine(S, 3 * S)
    states = [machine.state(second * S, False, False) for second in range(3)]
    assert states == [State.DEGRADED, State.DEGRADED, State.FAILSAFE]


@pytest.mark.parametrize(
    ("age_ns", "state"), [(3 * S - 1, State.DEGRADED), (3 * S, State.FAILSAFE)]
)
def test_a_command_as_old_as_the_time_out_is_not_valid(age_ns, state):
    machine = PlantMachine(S, 3 * S)
    assert machine.accepts(10 * S, 10 * S - age_ns) == (state == State.DEGRADED)
    assert machine.state(10 * S, False, False) == state


def rival_steps(answers, again=(), unanswered=()):
    check, found = SenderCheck(3 * S), []
    for step, count in enumerate(answers):
        check.asked(step)
        if step in again:
            check.asked(step, again=True)
        for _ in range(count):
            check.heard(step)
        if check.judge(step * S, step not in unanswered):
            found.append(step)
    return found


def test_two_answers_too_many_within_the_time_out_are_a_rival_for_as_long_again():
    assert rival_steps([2, 1, 1, 2, 1, 1, 1]) == [3, 4, 5]
    assert rival_steps([2, 1, 1, 1, 2, 1, 1]) == []


def test_an_answer_to_a_repeated_question_and_a_stuck_ecu_are_no_rivals():
    assert rival_steps([2, 2], again=(0, 1)) == []
    assert rival_steps([3, 3], again=(0, 1)) == [1]
    assert rival_steps([2, 2], unanswered=(0, 1)) == []


def test_one_answer_too_many_at_the_start_is_no_rival():
    assert rival_steps([1, 2]) == []


def test_answers_to_steps_that_were_not_asked_are_a_rivals():
    check = SenderCheck(3 * S)
    assert [(check.heard(each), check.judge(each * S, True))[1] for each in (0, 1)] == [False, True]


def test_a_question_without_an_answer_is_forgotten_when_its_number_comes_round():
    check = SenderCheck(3 * S)
    for step in (7, 7 + 65_536):
        check.asked(step)
    assert [(check.heard(7), check.has_surplus)[1] for _ in range(2)] == [False, True]


def having(*on_wire):
    steps = steps_record()
    for each in on_wire:
        arrive(steps, each, 5 * S)
    return steps


@pytest.mark.parametrize(
    ("on_wire", "arrival", "last"),
    [
        (40_001, NEW, 40_001),
        (40_000, AGAIN, 40_000),
        (39_999, STALE, 40_000),
        ((40_000 + 32_767) % 65_536, NEW, 72_767),
        ((40_000 + 32_768) % 65_536, STALE, 40_000),
    ],
)
def test_a_step_is_new_up_to_half_the_numbers_ahead(on_wire, arrival, last):
    steps = having(40_000)
    assert (arrive(steps, on_wire, 0), steps.last) == (arrival, last)


def test_the_third_stale_step_in_a_row_is_believed():
    assert having(900, 10, 11).last == 900
    assert having(900, 10, 11, 12).last == 12
    assert having(900, 10, 11, 901, 12, 13).last == 901
    assert having(5, 65_000, 65_001, 65_002).last == 65_002


@pytest.mark.parametrize(
    ("off_by", "last"), [(-17, 100), (-16, 131_172), (0, 131_172), (16, 131_172), (17, 100)]
)
def test_the_plants_full_count_gives_the_upper_bits_if_the_lower_ones_agree(off_by, last):
    steps = having(100)
    align(steps, 2 * 65_536 + 101 + off_by)
    assert steps.last == last


def test_a_full_count_is_no_step():
    steps = steps_record()
    align(steps, 0)
    assert (current(steps), arrive(steps, 0, 0), current(steps)) == (-1, NEW, 0)


def test_a_full_count_before_the_first_step_places_it_and_none_makes_it_negative():
    steps = steps_record()
    align(steps, 200_000)
    arrive(steps, 200_000 % 65_536, 0)
    assert steps.last == 200_000
    steps = having(65_535)
    align(steps, 0)
    assert steps.last == 65_535


@pytest.mark.parametrize(
    ("pace_ns", "after_ns", "missed"),
    [
        (S, 1500 * MS - 1, 0),
        (S, 1500 * MS, 1),
        (S, 3500 * MS - 1, 2),
        (S, 3500 * MS, 3),
        (MS, 3 * MS - 1, 0),
        (MS, 3 * MS, 1),
        (0, 1000 * S, 0),
    ],
)
def test_a_step_is_missed_half_a_period_after_it_was_due_and_no_sooner_than_2_ms(
    pace_ns, after_ns, missed
):
    steps = having(7)
    set_pace(steps, pace_ns, 6 * S)
    assert misses_at(steps, 5 * S + after_ns) == bool(missed)
    assert (current(steps), misses_at(steps, 5 * S + after_ns)) == (7 + missed, False)


def test_the_first_step_is_due_5_ms_after_the_pace():
    steps = steps_record()
    set_pace(steps, S, 9 * S)
    assert [misses_at(steps, 9505 * MS + each) for each in (-1, 0)] == [False, True]
    assert current(steps) == 0


def test_after_a_silence_longer_than_the_numbers_go_the_step_is_still_placed():
    steps = having(7)
    set_pace(steps, MS, 0)
    misses_at(steps, 105 * S)
    assert (arrive(steps, 100_007 % 65_536, 105 * S), steps.last) == (NEW, 100_007)


def test_a_tick_is_a_miss_if_no_step_came_in_its_period():
    steps = having(7)
    assert [misses_tick(steps, each) for each in (7, 8, 8, 9)] == [False, True, False, True]
    assert current(steps) == 9
    arrive(steps, 8, 0)  # Late, but the wall clock would not show that either.
    assert [misses_tick(steps, 10) for _ in range(2)] == [False, False]
    assert misses_tick(having(7), 8)
