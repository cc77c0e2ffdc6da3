"""`make test-vcan`: boots Debian's stock kernel in QEMU, and tests the buses on its real drivers.

The guest has no network. It sees this machine's files read-only, and has two emulated SJA1000
controllers on one wire, and two USB ports for `gadgets.py`. It proves function, not timing.
"""

import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

from tests.support import arduino
from tests.support.commands import hil

CHECKOUT = Path(__file__).parents[2]
KERNEL = CHECKOUT / "build" / "kernel"
MODULES = (
    *("drivers/virtio", "net/9p", "fs/9p", "fs/netfs", "fs/fscache"),
    *("net/can", "drivers/net/can", "net/sched"),
    *("drivers/usb/core", "drivers/usb/common", "drivers/usb/class", "drivers/usb/gadget"),
    "fs/configfs",
)
TESTS = (
    *("tests/emulated/in_vcan_guest.py", "tests/emulated/in_usb_guest.py"),
    *("tests/hil/bus/test_every_bus.py", "tests/hil/bus/test_compiled_port.py"),
)
INIT = """#!/bin/busybox sh
/bin/busybox --install -s
mount -t proc proc /proc
depmod
modprobe -a virtio_pci 9pnet_virtio 9p kvaser_pci
modprobe dummy_hcd num=2 is_high_speed=0
modprobe -a cdc-acm gs_usb usb_f_acm usb_f_fs
options=trans=virtio,version=9p2000.L,msize=512000
mount -t 9p -o $options,ro,cache=loose host /host
mount -t 9p -o $options work /host/mnt
mount -t proc proc /host/proc
mount -t sysfs sysfs /host/sys
mount -t configfs configfs /host/sys/kernel/config
mount -t devtmpfs dev /host/dev
mkdir /host/dev/shm
mount -t tmpfs shm /host/dev/shm
mount -t tmpfs run /host/run
chroot /host /lib/systemd/systemd-udevd --daemon
chroot /host /bin/sh /mnt/task
poweroff -f
"""
# With the same processor for both, the guest can use the kernels that were compiled out here.
PORTABLE = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}


def make_initramfs(folder):
    for name in ("bin", "sbin", "usr/bin", "usr/sbin", "proc", "host"):
        (folder / name).mkdir(parents=True)
    busybox = shutil.copy(next(KERNEL.glob("root/**/bin/busybox")), folder / "bin")
    (modules,) = KERNEL.glob("root/**/lib/modules/*")
    for name in filter(lambda name: (modules / "kernel" / name).exists(), MODULES):
        shutil.copytree(modules / "kernel" / name, folder / "lib/modules" / modules.name / name)
    (folder / "init").write_text(INIT)
    (folder / "init").chmod(0o755)
    names = "\n".join(sorted(str(path.relative_to(folder)) for path in folder.rglob("*")))
    with Path("initramfs").open("wb") as archive:
        command = [busybox, "cpio", "-o", "-H", "newc"]
        subprocess.run(command, input=names.encode(), stdout=archive, cwd=folder, check=True)


def test_the_buses_in_a_stock_kernel(tmp_path, channel):
    make_initramfs(tmp_path / "root")
    work = tmp_path / "work"
    (work / "firmware").mkdir(parents=True)
    arduino.require_tools()
    arduino.build(work / "firmware")
    compiling = os.environ | PORTABLE | {"NUMBA_CACHE_DIR": str(work / "cache")}
    for scenario in (
        ("prius-air", "--mode", "lockstep", "--duration", 1),
        ("prius-air", "--mode", "model", "--duration", 40, "--fault", "corrupt@10+10"),
        ("--mode", "lockstep", "--duration", 1),
        ("--speed", 20, "--duration", 3),
        ("--mode", "model", "--duration", 200, "--out", work / "model"),
    ):
        assert hil("run", *scenario, "--bus", f"local:{channel}", env=compiling).returncode == 0
    environment = PORTABLE | {"NUMBA_CACHE_DIR": "/mnt/cache", "TMPDIR": "/run", "HOME": "/run"}
    environment["PATH"] = "/usr/sbin:/usr/bin:/sbin:/bin"
    # Emulated, Python takes some twenty times as long to import anything.
    environment |= {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1", "HIL_TESTS_PATIENCE_S": "600"}
    words = ["env", *(f"{key}={value}" for key, value in environment.items()), sys.executable]
    words += [
        "-m",
        "pytest",
        "-v",
        "--durations=5",
        "--color=no",
        "-p",
        "no:cacheprovider",
        "--junitxml",
        "/mnt/results.xml",
    ]
    chosen = os.environ.get("HIL_GUEST_TESTS") or "test"
    words += [*TESTS, "-k", f"(guest or vcan or on-kernel) and ({chosen})"]
    (work / "task").write_text(f"cd {shlex.quote(str(CHECKOUT))} && {shlex.join(words)}\n")

    share = "local,security_model=none,multidevs=remap"
    command = [
        *(
            "qemu-system-x86_64",
            "-accel",
            "tcg",
            "-cpu",
            "Nehalem",
            "-smp",
            "2",
            "-m",
            "2G",
            "-nic",
            "none",
        ),
        *("-nographic", "-no-reboot", "-kernel", KERNEL / "vmlinuz", "-initrd", "initramfs"),
        *("-append", "console=ttyS0 quiet panic=-1"),
        *("-virtfs", f"{share},path=/,mount_tag=host,readonly=on"),
        *("-virtfs", f"{share},path=work,mount_tag=work"),
        *("-object", "can-bus,id=wire", *2 * ("-device", "kvaser_pci,canbus=wire")),
    ]
    subprocess.run(command, stdin=subprocess.DEVNULL, check=True, timeout=1500)
    (suite,) = ElementTree.parse(work / "results.xml").getroot()
    assert [suite.get(each) for each in ("errors", "failures", "skipped")] == ["0", "0", "0"]
    assert {case.get("classname").rpartition(".")[2] for case in suite} == {
        Path(each).stem for each in TESTS
    }
