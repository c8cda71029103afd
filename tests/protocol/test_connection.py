import time

import zmq

from dxl_protocol.transport.address import Address
from dxl_protocol.transport.connection import Connection
from dxl_protocol.transport.listener import Listener
from dxl_protocol.wire.codec import EVERYONE
from support.commands import free_address, wait_for
from support.machines import MS

OWN, AIR = b"own-0001", b"air-0001"


def test_it_is_calm_only_while_broadcasts_are_the_common_ones():
    with (
        Listener(Address.parse(free_address())) as listener,
        Connection(listener.address, None, [EVERYONE, OWN], always=AIR) as connection,
    ):

        def hears(topic, receive):
            listener.publish(topic, topic)
            return topic in receive()

        assert not connection.is_calm
        wait_for(lambda: hears(EVERYONE, lambda: connection.receive(10 * MS)))
        wait_for(lambda: hears(AIR, connection.drain))
        assert connection.is_calm
        wait_for(lambda: hears(OWN, connection.drain))  # as under any message fault
        assert not connection.is_calm


def test_while_it_does_not_listen_a_notice_ends_no_wait_and_still_arrives(monkeypatch):
    woken_by, poll = [], zmq.Poller.poll

    def watched_poll(poller, timeout):
        ready = poll(poller, timeout)
        woken_by.extend(socket.type for socket, _ in ready)
        return ready

    monkeypatch.setattr(zmq.Poller, "poll", watched_poll)
    with (
        Listener(Address.parse(free_address())) as listener,
        Connection(listener.address, None, [EVERYONE, OWN], always=AIR) as connection,
    ):

        def hears(topic):
            listener.publish(topic, topic)
            return topic in connection.receive(10 * MS)

        connection.listen(False)
        wait_for(lambda: hears(AIR))
        assert zmq.SUB not in woken_by
        connection.listen(True)
        wait_for(lambda: hears(EVERYONE) and zmq.SUB in woken_by)


def test_of_a_backlog_it_gives_the_newest_broadcasts_and_every_notice():
    with (
        Listener(Address.parse(free_address())) as listener,
        Connection(listener.address, None, [EVERYONE, OWN], always=AIR) as connection,
    ):

        def hears(topic):
            listener.publish(topic, topic)
            return topic in connection.receive(10 * MS)

        def frames_of_a_backlog():
            listener.publish(AIR, b"notice")
            for number in range(30):
                listener.publish(EVERYONE, bytes([number]))
            time.sleep(0.2)
            frames = []
            wait_for(lambda: frames.extend(connection.drain()) or bytes([29]) in frames)
            return frames

        wait_for(lambda: hears(AIR) and hears(EVERYONE))
        expected = [b"notice", *(bytes([number]) for number in range(22, 30))]
        wait_for(lambda: frames_of_a_backlog() == expected)  # a busy machine may split one
