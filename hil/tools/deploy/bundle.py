"""A bundle: the wheels, the rig, the unit and the installer. With it a target needs no network."""

import hashlib
import tarfile
from collections.abc import Sequence
from importlib import metadata, resources
from pathlib import Path
from typing import IO

from packaging.utils import canonicalize_name

from hil.core.errors import InputError
from hil.rig.schema import Rig
from hil.tools.deploy import layout, own_wheel, unit, wheels
from hil.tools.deploy.machine import Machine
from hil.tools.deploy.payload import Payload

FOLDER = "btms-hil-bundle"


class Order:
    """What is to be installed, checked as far as this machine can.

    Raises:
        InputError: It could not run as a service, or something that it needs would stay behind.
    """

    def __init__(
        self, rig: Rig, files: Sequence[Path], packages: Sequence[str], *, has_bench: bool
    ) -> None:
        if rig.run.mode == "model":
            raise InputError("In model mode there is no bus to serve. Add --set run.mode=realtime.")
        unit.link_name(rig)
        _check_controllers(rig, {own_wheel.PROJECT, *map(wheels.name_of, packages)})
        self.rig = rig
        self.has_bench = has_bench
        tables = rig.model_dump(exclude_none=True)
        if _packages_of("plant").get(rig.plant.get("model", "")) != own_wheel.PROJECT:
            del tables["plant"]  # All that the ECU knows of it is in [safety.pack].
        self.payload = Payload(tables, files)
        self._packages = packages

    def manifest(self, machine: Machine, code: str) -> layout.Manifest:
        return layout.Manifest(
            machine.arch, machine.python, f"code-{code}", self.payload.name, self.has_bench
        )

    def assemble(self, machine: Machine, folder: Path) -> dict[str, str]:
        """Fill an empty folder. Returns the packages whose versions differ from those here."""
        (folder / "wheels").mkdir()
        other_versions = wheels.gather(own_wheel.pack(folder / "wheels"), self._packages, machine)
        digest = hashlib.sha256(machine.python.encode())
        for path in sorted(folder.glob("wheels/*.whl")):
            if not path.name.startswith("pip-"):  # It is used, and not installed.
                digest.update(path.read_bytes())
        manifest = self.manifest(machine, digest.hexdigest()[:12])
        manifest.write(folder)
        self.payload.write(folder / "rig")
        (folder / layout.SERVICE).write_text(unit.render(self.rig, manifest))
        for name in ("check.sh", "install.sh"):
            (folder / name).write_bytes(script(name))
        return other_versions


def script(name: str) -> bytes:
    return resources.files("hil.tools.deploy").joinpath(name).read_bytes()


def archive(folder: Path, file: IO[bytes]) -> None:
    """Write the folder as a gzipped tar that belongs to root, whatever this user's umask is."""

    def disown(entry: tarfile.TarInfo) -> tarfile.TarInfo:
        entry.uid = entry.gid = 0
        entry.uname = entry.gname = "root"
        entry.mode = 0o755 if entry.isdir() else 0o644
        return entry

    # Wheels are compressed already. gzip is here for its checksum.
    with tarfile.open(fileobj=file, mode="w:gz", compresslevel=1) as tar:
        tar.add(folder, FOLDER, filter=disown)


def _packages_of(kind: str) -> dict[str, str]:
    """Where each installed plant or controller comes from."""
    return {
        entry.name: canonicalize_name(entry.dist.name) if entry.dist else own_wheel.PROJECT
        for entry in metadata.entry_points(group=f"btms_hil.{kind}s")
    }


def _check_controllers(rig: Rig, travelling: set[str]) -> None:
    names = {rig.controller_name, rig.safety.fallback_controller, *rig.controllers}
    for name, package in _packages_of("controller").items():
        if name in names and package not in travelling:
            raise InputError(
                f"The rig's controller {name} is from the package {package}. "
                f"Add `--with FILE.whl` with its wheel, or `--with {package}` if it is on an index."
            )
