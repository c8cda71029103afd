"""A tunnel between two lines, with real sockets at both ends."""

import asyncio
import os

import pytest

from dxl_protocol.transport.address import Address
from dxl_testbed.hosts.line import GarbledError, Line
from support.commands import PATIENCE_S, free_address


def through_a_tunnel(serve, use, *, asked_port=0):
    """Run `use` on a host's end of a tunnel, to a receiver that handles connections by `serve`."""

    async def main():
        loop, receiver = asyncio.get_running_loop(), Address.parse(free_address())
        near = Line(lambda data: loop.call_soon(far.feed, data), print)
        far = Line(lambda data: loop.call_soon(near.feed, data), print)
        near.greet()
        far.greet()
        near.tunnel.receiver = receiver
        server = await asyncio.start_server(serve, receiver.host, receiver.port + asked_port)
        async with far.tunnel.entrance(receiver.port + asked_port) as entrance:
            try:
                async with asyncio.timeout(PATIENCE_S):
                    return await use(lambda: asyncio.open_connection(entrance.host, entrance.port))
            finally:
                near.tunnel.close()
                far.tunnel.close()
                server.close()

    return asyncio.run(main())


def test_a_connection_that_nobody_reads_holds_up_no_other_and_loses_nothing():
    sent, finished = os.urandom(48 * 2**20), []

    async def serve(_, writer):
        writer.write(sent)
        await writer.drain()
        finished.append(writer)
        writer.close()

    async def use(connect):
        (paused, first), (lively, second) = await connect(), await connect()
        assert await lively.read() == sent
        assert len(finished) == 1  # the other sender is held back, and nothing piles up for it
        assert await paused.read() == sent
        first.close()
        second.close()

    through_a_tunnel(serve, use)


def test_a_host_reaches_no_port_but_the_receivers():
    async def serve(_, writer):
        writer.write(b"private")
        writer.close()

    async def use(connect):
        reader, writer = await connect()
        try:
            return await reader.read()
        finally:
            writer.close()

    assert through_a_tunnel(serve, use) == b"private"
    assert through_a_tunnel(serve, use, asked_port=2) == b""


@pytest.mark.parametrize("data", [b"\xc1", b"\x91\x01", b"\x81\xa4type\xa4Done"])
def test_what_is_no_message_garbles_the_line(data):
    line = Line(print, print)
    line.feed(b"Welcome! dxl-host-line-1 1.3.0\n")
    with pytest.raises(GarbledError):
        line.feed(data)
