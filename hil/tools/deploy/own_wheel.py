"""Our own wheel, packed from the code that is running: a checkout's or an installed one.

An installed copy has no source to build from, and no index has this project.
"""

import base64
import hashlib
import zipfile
from importlib import metadata, util
from pathlib import Path

PROJECT = "btms-hil"
_WHEEL = "Wheel-Version: 1.0\nGenerator: hil deploy\nRoot-Is-Purelib: true\nTag: py3-none-any\n"
_SUFFIXES = (
    ".c",
    ".css",
    ".csv",
    ".dbc",
    ".html",
    ".ino",
    ".js",
    ".md",
    ".py",
    ".service",
    ".sh",
    ".toml",
    ".typed",
)


def pack(folder: Path) -> Path:
    """The same code always gives the same bytes."""
    project = metadata.distribution(PROJECT)
    stem = f"btms_hil-{project.version}"
    records = {
        "METADATA": project.read_text("METADATA") or project.read_text("PKG-INFO") or "",
        "WHEEL": _WHEEL,
        "entry_points.txt": project.read_text("entry_points.txt") or "",
        "top_level.txt": project.read_text("top_level.txt") or "",
    }
    files: dict[str, bytes] = {}
    for package in records["top_level.txt"].split():
        files |= _package_files(package)
    files |= {f"{stem}.dist-info/{name}": text.encode() for name, text in records.items()}
    rows = [f'"{name}",sha256={_digest(data)},{len(data)}\n' for name, data in files.items()]
    record = f"{stem}.dist-info/RECORD"
    files[record] = "".join([*rows, f"{record},,\n"]).encode()

    path = folder / f"{stem}-py3-none-any.whl"
    with zipfile.ZipFile(path, "w") as wheel:
        for name, data in files.items():
            wheel.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED)
    return path


def _package_files(package: str) -> dict[str, bytes]:
    spec = util.find_spec(package)
    assert spec is not None
    home = Path(str(spec.origin)).parent
    paths = [each for each in sorted(home.rglob("*")) if each.suffix in _SUFFIXES]
    return {f"{package}/{p.relative_to(home)}": p.read_bytes() for p in paths if p.is_file()}


def _digest(data: bytes) -> str:
    return base64.urlsafe_b64encode(hashlib.sha256(data).digest()).rstrip(b"=").decode()
