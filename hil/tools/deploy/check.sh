#!/bin/sh
# Says what this machine is, or why it cannot be the ECU. It changes nothing.
export LC_ALL=C

refuse() {
  echo "Error: $*"
  exit 3
}

has() {
  command -v "$1" >/dev/null
}

cure="Install the 64-bit Raspberry Pi OS or Debian, release 12 or newer."
[ "$(uname -s)" = Linux ] || refuse "The target runs $(uname -s), not Linux. $cure"

arch=$(uname -m)
case $arch in
  aarch64 | x86_64) ;;
  *) refuse "The target is $arch, and Numba needs aarch64 or x86_64. $cure" ;;
esac
[ "$(getconf LONG_BIT)" != 32 ] ||
  refuse "The target has a 32-bit system on a 64-bit kernel, and Numba needs 64 bits. $cure"

glibc=$(getconf GNU_LIBC_VERSION 2>/dev/null) ||
  refuse "The target's C library is not glibc, which Numba's wheels need. $cure"
glibc=${glibc#glibc }
[ "$(echo "$glibc" | cut -d. -f2)" -ge 28 ] ||
  refuse "The target has glibc $glibc, and the wheels need 2.28 or newer. $cure"

has python3 || refuse "The target has no python3. Run 'sudo apt install python3' there."
python=$(python3 -c 'import sys; print("%d.%d" % sys.version_info[:2])') ||
  refuse "The target's python3 does not start. Run 'sudo apt reinstall python3' there."
[ "${python#3.}" -ge 11 ] ||
  refuse "The target has Python $python, and 3.11 or newer is needed. $cure"
python3 -c 'import venv' 2>/dev/null ||
  refuse "The target has only part of Python's library. Run 'sudo apt install python3' there."

if ! has systemctl || [ "$(systemctl is-system-running 2>/dev/null)" = offline ]; then
  refuse "The target does not run systemd, which is to keep the ECU running. $cure"
fi

for place in /opt /var; do
  free_mb=$(df -Pm $place | { read -r _ && read -r _ _ _ free _ && echo "$free"; })
  [ "${free_mb:-0}" -ge 1000 ] ||
    refuse "The target has ${free_mb:-0} MB free in $place, and 1000 MB are needed." \
      "Make room, for example with 'sudo apt clean', or use a larger card."
done

if [ "$(id -u)" = 0 ]; then
  access=root
elif ! has sudo; then
  refuse "The target has no sudo, and a service needs root to install it." \
    "Deploy as root@HOST, or install sudo there and add $(id -un) to the group sudo."
elif sudo -k -n true 2>/dev/null; then
  access=sudo
else
  access=password
fi

echo "Target: $arch $python $glibc $access"
