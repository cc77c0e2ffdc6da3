from hypothesis import given
from hypothesis import strategies as st

from hil.bus.logs import candump
from hil.bus.port import ERROR, EXTENDED, FD, REMOTE
from tests.support.frames import as_table

HEADS = {
    0: "000#",
    0x7FF: "7FF#",
    0x81 | EXTENDED: "00000081#",
    0x81 | REMOTE: "081#R",
    0x1FFFFFFF | EXTENDED | REMOTE: "1FFFFFFF#R",
    0x40 | ERROR: "20000040#",
    0x81 | FD: "081##0",
    0xABCDE | EXTENDED | FD: "000ABCDE##0",
}
FRAMES = st.tuples(
    st.sampled_from([0, 999, 1000]) | st.integers(0, 2 * 10**18),
    st.sampled_from(list(HEADS)),
    st.binary(max_size=8) | st.binary(min_size=9, max_size=64),
)


@given(st.lists(FRAMES), st.integers(0, 2 * 10**18), st.sampled_from(["can0", "bús%d"]))
def test_each_frame_has_its_line_whatever_lies_past_its_length(frames, epoch_ns, channel):
    table = as_table((*frame[:2], frame[2].ljust(64, b"\xee")) for frame in frames).copy()
    table["length"] = [len(data) for *_, data in frames]
    expected = ""
    for time_ns, frame_id, data in frames:
        seconds, micros = divmod((epoch_ns + time_ns) // 1000, 10**6)
        expected += f"({seconds}.{micros:06}) {channel} {HEADS[frame_id]}{data.hex().upper()}\n"
    assert candump.lines(table, channel, epoch_ns) == expected
