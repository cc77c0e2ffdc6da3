#!/bin/sh
# Installs the bundle that this file is in: sudo sh install.sh
set -eu
cd "$(dirname "$0")"
export PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin
sh check.sh </dev/null
PYTHONPATH=$(echo wheels/btms_hil-*.whl) exec python3 -Ps -m hil.tools.deploy.installer "$@"
