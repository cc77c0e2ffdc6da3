import threading

import numpy as np
import pytest

from hil.core.kernels import helper, kernel, record, records
from hil.core.routines import PythonRoutine, Routine, arrays_in, attempt, call, exception_finder


@kernel
def call_twice(handle, number):
    return call(handle, call(handle, number))


@kernel
def try_with(handle, values, scale):
    return attempt(handle, (values, scale))


@helper
def count_and_add(counter, table, number):
    counter.calls += 1
    if number < 0:
        raise OverflowError("below zero")
    return number + table[1, 0]


@helper
def keep(kept, number):
    kept[0] = number


@helper
def scale_into(out, values, scale):
    if scale == 0:
        raise ZeroDivisionError("no scale")
    if scale < 0:
        raise ValueError("a negative scale")
    for index in range(len(values)):
        out[index] = values[index] / scale
    return 7


@helper
def pass_on(handle, values, scale):
    call(handle, 1)


def test_one_compiled_kernel_calls_compiled_and_python_routines_alike():
    counter, table, kept = record(calls=0), np.arange(6).reshape(2, 3), np.zeros(1)
    routines = [
        Routine(count_and_add, counter, table),
        Routine(count_and_add, counter, table[:, ::-1]),
        Routine(keep, kept),
        PythonRoutine(lambda number: number * 2**20),
        PythonRoutine(lambda number: None),
    ]
    assert [call_twice(each.handle, 10) for each in routines] == [16, 20, 0, 10 * 2**40, 0]
    assert counter["calls"] == 4
    assert len(call_twice.signatures) == 1


def test_python_can_call_a_routine():
    routine = Routine(keep, kept := np.zeros(1))
    assert routine.caller()((-5,)) == 0
    assert kept[0] == -5


def test_what_a_routine_raises_passes_through_the_kernel_that_calls_it():
    counter = record(calls=0)
    compiled, python = (
        Routine(count_and_add, counter, np.ones((2, 1), int)),
        PythonRoutine({}.__getitem__),
    )
    with pytest.raises(OverflowError, match="below zero"):
        call_twice(compiled.handle, -1)
    assert counter["calls"] == 1
    with pytest.raises(KeyError, match="3"):
        call_twice(python.handle, 3)


def test_an_attempt_returns_zero_or_the_way_to_what_was_raised():
    out, values = np.zeros(2), np.array([1.0, 3.0])
    routine = Routine(scale_into, out, then=(values, 0.0))
    failures = [try_with(routine.handle, values, scale) for scale in (0.0, -1.0, 2.0)]
    assert failures.pop() == 0
    assert out.tolist() == [0.5, 1.5]
    found = [repr(exception_finder()(each)) for each in failures]
    assert found == ["ZeroDivisionError('no scale')", "ValueError('a negative scale')"]


def test_an_attempt_does_not_swallow_an_interrupt_in_python():
    def interrupted(_):
        raise KeyboardInterrupt

    inner, values = PythonRoutine(interrupted), np.zeros(1)
    outer = Routine(pass_on, inner.handle, then=(values, 0.0))
    with pytest.raises(KeyboardInterrupt):
        try_with(outer.handle, values, 1.0)


def call_once(handle):
    return call(handle, 1)


def test_a_kernel_that_has_released_the_interpreter_can_call_python():
    routine, results = PythonRoutine(lambda number: threading.get_native_id() + number), []
    released = kernel(call_once, nogil=True)
    thread = threading.Thread(target=lambda: results.append(released(routine.handle)))
    thread.start()
    thread.join()
    assert results == [thread.native_id + 1]


@helper
def ignore(fields, nested, number):
    pass


def test_its_arrays_are_all_the_memory_that_it_could_change():
    fields, rows, constant = record(value=1.0), records(2, "value"), np.ones(2)
    constant.flags.writeable = False
    routine = Routine(ignore, fields, (rows, constant, 2.0, None))
    assert len(arrays_in(routine.fixed)) == 2
    for each in arrays_in(routine.fixed):
        each["value"] = 5
    assert [fields["value"], *rows["value"]] == [5, 5, 5]


def test_state_that_has_no_fixed_address_is_refused():
    with pytest.raises(TypeError, match="not a list"):
        Routine(keep, [0.0])
