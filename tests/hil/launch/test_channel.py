import socket

from hil.launch import channel
from hil.launch.channel import Channel


def test_a_node_never_waits_for_a_stalled_launcher_and_loses_nothing_below_the_limit(monkeypatch):
    monkeypatch.setattr(channel, "MAX_BACKLOG_BYTES", 2_000_000)
    ours, theirs = socket.socketpair()
    with ours, theirs:
        node, launcher = Channel(ours), Channel(theirs)
        taken = [node.offer(number, bytes(100_000)) for number in range(100)]
        kept = taken.index(False)
        assert kept >= 20
        assert not any(taken[kept:])
        received = []
        while len(received) < kept:
            received += launcher.receive()
            node.offer("more")
        assert [message[0] for message in received[:kept]] == list(range(kept))


def test_a_peer_that_is_gone_is_no_error():
    ours, theirs = socket.socketpair()
    theirs.close()
    with ours:
        Channel(ours).send("anyone?")
        assert Channel(ours).receive() is None
