"""The program of a node's process: `python -m hil.launch ROLE DESCRIPTOR`."""

import sys

from hil.core.startup import keep_lean

if __name__ == "__main__":
    keep_lean()
    from hil.launch.node_main import main

    main(sys.argv[1], int(sys.argv[2]))
