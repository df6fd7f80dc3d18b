"""With this folder on PYTHONPATH, a job of the checkout hands itself to `server`."""

import os
import sys

if sys.orig_argv[2:3] == [os.environ["WARM_JOBS_PACKAGE"]]:
    import json
    import socket

    with socket.socket(socket.AF_UNIX) as connection:
        connection.connect(os.environ["WARM_JOBS_ADDRESS"])
        socket.send_fds(connection, [b"."], [0, 1, 2])
        request = [os.path.realpath("."), dict(os.environ), sys.orig_argv[3:]]
        connection.sendall(json.dumps(request).encode() + b"\n")
        os._exit((connection.recv(1) or b"\1")[0])
