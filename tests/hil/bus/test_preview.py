import numpy as np
import pytest

from hil.bus.preview import PreviewSender, PreviewWindow, accept, slide


def load_w(first_s, count):
    return (np.arange(first_s, first_s + count) * 37 % 1000 + 1) * 50.0


def play(sender, window, seconds, lose=lambda second: False):
    """For each second, whether the window is right."""
    is_right = []
    for second in seconds:
        sender.forecast_w[:] = load_w(second, len(sender.forecast_w))
        slide(window.place, window.slots_w, second)
        for frame in sender.frames(second):
            if not lose(second):
                accept(window.place, window.slots_w, list(frame.values()))
        is_right.append(np.array_equal(window.load_w, load_w(second, len(window.load_w))))
    return is_right


@pytest.mark.parametrize("length_s", [1, 2, 30, 200])
@pytest.mark.parametrize("period_s", [1, 5, 60])
def test_the_window_is_always_right_even_where_its_index_wraps(length_s, period_s):
    seconds = range(0, 8400, period_s)
    assert all(play(PreviewSender(length_s), PreviewWindow(length_s), seconds))


def test_a_second_takes_at_most_two_frames():
    sender = PreviewSender(800)
    sender.frames(0)
    assert {len(sender.frames(second)) for second in range(1, 500)} == {1, 2}


def test_lost_frames_heal_within_the_time_of_half_a_window():
    is_right = play(PreviewSender(60), PreviewWindow(60), range(200), lambda s: 100 <= s < 110)
    assert not all(is_right[100:110])
    assert all(is_right[140:])


def test_a_late_start_heals_from_the_near_end():
    sender, window = PreviewSender(60), PreviewWindow(60)
    sender.join_at(9000)
    play(sender, window, range(9000, 9005))
    assert np.array_equal(window.load_w[:10], load_w(9004, 10))
    assert all(play(sender, window, range(9005, 9100))[25:])


def test_a_controller_cannot_spoil_the_window():
    with pytest.raises(ValueError, match="read-only"):
        PreviewWindow(5).load_w[0] = 1
