"""The program that `--panel` starts: `python -m hil.tools.panel SOCKET DESCRIPTOR`."""

import socket
import sys
from pathlib import Path

from hil.core.startup import keep_lean
from hil.launch import control_socket
from hil.tools.panel.opening import step_back

if __name__ == "__main__" and (_found := control_socket.call(Path(sys.argv[1]))) is not None:
    step_back()
    keep_lean()
    from hil.tools.panel.panel import Panel
    from hil.tools.panel.server import serve

    serve(socket.socket(fileno=int(sys.argv[2])), Panel(*_found))
