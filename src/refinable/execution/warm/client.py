"""The process that Snakemake starts for a job. It loads next to nothing unless it must work."""

import json
import os
import socket
import sys
import time
import zlib

from refinable.execution.warm.sockets import GREETING, STREAMS, is_our_own

OWNER_FLAG = "--warm"
"""It may come first, followed by the id of the process that the server is to end with."""


def main(arguments: list[str]) -> int:
    """Have the job on standard input run, by the server if it may be, and return its status."""
    message, connection = sys.stdin.buffer.read(), None
    if arguments[0] == OWNER_FLAG:
        owner, arguments = int(arguments[1]), arguments[2:]
        # Libraries size their pools of threads as they load, and the server's have one.
        if sys.platform == "linux" and arguments[arguments.index("--threads") + 1] == "1":
            # A server with outdated code ends at the first try, and the second starts another.
            connection = _connected(owner) or _connected(owner)
    if not connection:
        from refinable.execution import runner

        return runner.main(arguments, json.loads(message))
    with connection:
        socket.send_fds(connection, [b"."], STREAMS)
        request = json.dumps([os.getcwd(), dict(os.environ), arguments])  # noqa: PTH109
        connection.sendall(request.encode() + b"\n" + message + b"\n")
        if status := connection.recv(1):
            return status[0]
    print(f"refinable: the job for {arguments[-1]} was killed. Is memory short?", file=sys.stderr)
    return 1


def _connected(owner: int) -> socket.socket | None:
    try:
        files = os.stat("/proc/self/ns/mnt").st_ino  # noqa: PTH116
        code = zlib.crc32(repr([sys.executable, __file__, sys.path, files]).encode())
        address = f"\0refinable-{os.getuid()}-{owner}-{code}"  # a name that leaves no file
        _start_server(address, owner)
        connection = socket.socket(socket.AF_UNIX)
        connection.connect(address)
        return connection if is_our_own(connection) and connection.recv(1) == GREETING else None
    except (OSError, AttributeError):  # an old kernel or Python, or a sandbox
        return None


def _start_server(address: str, owner: int) -> None:
    with socket.socket(socket.AF_UNIX) as listener:
        try:
            listener.bind(address)
        except OSError:  # it runs already
            return
        owner_ended = os.pidfd_open(owner)
        listener.listen(socket.SOMAXCONN)
        if child := os.fork():
            os.waitpid(child, 0)
            return
        try:
            if not os.fork():  # a grandchild, which outlives this job
                nowhere = os.open(os.devnull, os.O_RDWR)
                for stream in (0, *STREAMS):
                    os.dup2(nowhere, stream)
                began = time.time_ns()
                from refinable.execution.warm.server import serve

                serve(listener, owner_ended, began)
        finally:
            os._exit(0)
