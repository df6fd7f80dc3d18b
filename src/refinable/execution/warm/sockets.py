"""What both ends of a warm job's connection agree on."""

import os
import socket
import struct

GREETING = b"+"
"""The server sends this first, if it takes the job."""
STREAMS = (1, 2)
"""The client hands these over. Then it sends a line for its surroundings, and one for the job."""


def is_our_own(connection: socket.socket) -> bool:
    """Return whether the same user is at the other end."""
    credentials = connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12)
    return bool(struct.unpack("iII", credentials)[1] == os.getuid())
