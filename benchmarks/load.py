"""A light load for one receiver: a connection for each slot, which repeats one covariance.

python load.py HOST:PORT SLOTS UPDATES_A_SECOND. It speaks the real wire, until it is ended.
It asks to be told what is on the air, as an agent does, but subscribes to nothing.
"""

import itertools
import os
import sys
import time

import numpy as np
import zmq

from dxl_protocol.transport.address import Address
from dxl_protocol.transport.descriptors import require_room
from dxl_protocol.wire.codec import decode, encode
from dxl_protocol.wire.messages import ON_AIR, Join, Update, Welcome

BURST = 50


def joined(context, address, slots):
    """For each slot, a socket and the update that it will repeat."""
    sockets = [context.socket(zmq.DEALER) for _ in slots]
    for slot, socket in zip(slots, sockets, strict=True):
        socket.connect(address.control)
        socket.send(encode(Join(os.urandom(16), slot=slot, features=(ON_AIR,))))
    for socket in sockets:
        while not isinstance(welcome := decode(socket.recv()), Welcome):
            pass
        size = welcome.settings.antennas
        yield socket, Update(welcome.token, 0, np.eye(size) / size, pilot=0)


def main(address, count, rate):
    require_room(count, 2)
    context = zmq.Context()
    context.set(zmq.MAX_SOCKETS, count + 1)
    groups = (range(first, min(first + BURST, count)) for first in range(0, count, BURST))
    senders = [sender for slots in groups for sender in joined(context, address, slots)]
    start = time.monotonic()
    for sent, (socket, update) in enumerate(itertools.cycle(senders)):
        update.serial = update.updates = update.heard = update.serial + 1
        socket.send(encode(update))
        if sent % BURST == 0:
            time.sleep(max(start + sent / rate - time.monotonic(), 0))


if __name__ == "__main__":
    main(Address.parse(sys.argv[1]), int(sys.argv[2]), float(sys.argv[3]))
