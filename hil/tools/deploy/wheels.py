"""Gathers the wheels that a target needs, with this machine's pip and its settings."""

import subprocess
import sys
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from importlib import metadata, util
from pathlib import Path
from zipfile import BadZipFile
from zipfile import Path as ZipPath

from packaging.requirements import InvalidRequirement, Requirement
from packaging.utils import InvalidWheelFilename, canonicalize_name, parse_wheel_filename

from hil.core.errors import InputError, RunError
from hil.tools.deploy.machine import Machine


def name_of(wanted: str) -> str:
    """The package behind a `--with`: a requirement, or a wheel file.

    Raises:
        InputError: It is neither.
    """
    return canonicalize_name(_requirement(wanted).name)


def _requirement(wanted: str) -> Requirement:
    try:
        if not wanted.endswith(".whl"):
            return Requirement(wanted)
        name = parse_wheel_filename(Path(wanted).name)[0]
        _contents(Path(wanted))
        return Requirement(f"{name} @ {Path(wanted).absolute().as_uri()}")
    except (InvalidRequirement, InvalidWheelFilename, BadZipFile, OSError, StopIteration):
        raise InputError(
            f"--with {wanted} is neither a package, such as scipy or 'scipy>=1.15', "
            "nor a wheel file that can be read."
        ) from None


def gather(own: Path, further: Sequence[str], machine: Machine) -> dict[str, str]:
    """Put beside our `own` wheel all that it and the `further` packages need, and pip.

    Returns the versions of those that had to differ from the ones installed here.

    Raises:
        RunError: pip cannot get them.
    """
    if util.find_spec("pip") is None:
        raise RunError(f"This environment has no pip. Run `{sys.executable} -m ensurepip`.")
    roots = [_requirement(each) for each in (str(own), *further)]
    installed = {str(canonicalize_name(each.name)): each for each in metadata.distributions()}
    chosen = {canonicalize_name(each.name) for each in roots if each.url or each.specifier}
    here = {name: each for name, each in installed.items() if name not in {*chosen, "pip"}}
    pure = {name: each for name, each in here.items() if _is_pure(each)}
    roots.append(Requirement("pip"))  # The target may have none.
    try:
        wheels = _fetch(roots, here, machine, own.parent)
    except RunError:  # Some version has no wheel for that machine. Give way, compiled ones first.
        try:
            wheels = _fetch(roots, pure, machine, own.parent)
        except RunError:
            wheels = _fetch(roots, {}, machine, own.parent)
    versions = {name: _contents(path).version for name, path in sorted(wheels.items())}
    return {
        n: version for n, version in versions.items() if n in here and version != here[n].version
    }


def _is_pure(package: metadata.Distribution) -> bool:
    return "-none-any" in (package.read_text("WHEEL") or "")


def _fetch(
    roots: list[Requirement],
    pinned: Mapping[str, metadata.Distribution],
    machine: Machine,
    folder: Path,
) -> dict[str, Path]:
    """pip judges environment markers by this machine, so its choice is corrected for the target."""
    pins = "".join(f"{name}=={each.version}\n" for name, each in pinned.items())
    wanted = list(roots)
    while True:
        with tempfile.TemporaryDirectory(dir=folder) as scratch:
            got = _download(wanted, pins, machine, Path(scratch))
            needed, missing = _closure(roots, got, machine)
            if not missing:
                return {name: got[name].replace(folder / got[name].name) for name in needed}
        if set(missing) <= set(wanted):
            raise RunError(
                f"pip gave no wheel of {missing[0]}. Check its settings: pip config list"
            )
        wanted += missing


def _download(
    wanted: Iterable[Requirement], pins: str, machine: Machine, folder: Path
) -> dict[str, Path]:
    (folder / "pins.txt").write_text(pins)
    command = [sys.executable, "-P", "-m", "pip", "download", "--quiet", "--no-input"]
    command += ["--disable-pip-version-check", "--only-binary=:all:", *machine.pip_options()]
    command += ["--dest", str(folder), "--constraint", str(folder / "pins.txt"), *map(str, wanted)]
    done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True)
    if done.returncode:
        lines = done.stderr.strip().splitlines() or [f"exit status {done.returncode}"]
        cause = next((each for each in lines if each.startswith("ERROR")), lines[-1])
        raise RunError(
            f"pip cannot get the wheels for {machine}: {cause.removeprefix('ERROR: ')[:300]}. "
            "Check that pip reaches its index from this machine, and that each package has a "
            "wheel for that Python."
        )
    return {parse_wheel_filename(path.name)[0]: path for path in folder.glob("*.whl")}


def _closure(
    roots: list[Requirement], wheels: Mapping[str, Path], machine: Machine
) -> tuple[set[str], list[Requirement]]:
    """The names that the target needs of `wheels`, and the requirements that they do not meet."""
    seen: set[tuple[str, str]] = set()
    missing = []
    waiting = [(each, "") for each in roots]
    while waiting:
        requirement, extra = waiting.pop()
        marker, name = requirement.marker, canonicalize_name(requirement.name)
        if marker and not marker.evaluate(machine.markers() | {"extra": extra}):
            continue
        package = _contents(wheels[name]) if name in wheels else None
        if not (package and requirement.specifier.contains(package.version, prereleases=True)):
            missing.append(Requirement(str(requirement)))
            missing[-1].marker = None
            continue
        for each in {"", *requirement.extras}:
            if (name, each) not in seen:
                seen.add((name, each))
                waiting += [(Requirement(text), each) for text in package.requires or ()]
    return {name for name, _ in seen}, missing


def _contents(wheel: Path) -> metadata.Distribution:
    folders = ZipPath(wheel).iterdir()
    return metadata.PathDistribution(next(p for p in folders if p.name.endswith(".dist-info")))
