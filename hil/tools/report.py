"""Makes a report again from run folders, and writes over nothing but such a report."""

import contextlib
import itertools
import secrets
from collections.abc import Iterator, Sequence
from pathlib import Path

from hil.core.errors import InputError, RunError
from hil.core.system import command_line
from hil.results.report import checksum, run_page, runs_page
from hil.results.report.recovery import Recovered, recover

_MISFITS = (LookupError, TypeError, ValueError, AttributeError)


def write_report(
    paths: Sequence[Path], out: Path | None
) -> tuple[Path, list[Recovered], list[Path]]:
    """Returns the page's file, the runs on it, and the paths that are no run folders."""
    if out is not None and out.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--out {out} is not a page's name. Give one such as report.html.")
    try:
        folders, skipped = _run_folders(paths)
        found = [_read(each) for each in folders]
        page = _render(found)
        target = _target(found, out, page)
    except OSError as error:
        raise InputError(f"Cannot read {error.filename}: {error.strerror}. Check it.") from None
    _write(target, page)
    return target, found, skipped


def _run_folders(paths: Sequence[Path]) -> tuple[list[Path], list[Path]]:
    """Each once. Also the other things that a pattern such as `runs/*` has caught."""
    folders: dict[Path, Path] = {}
    skipped = []
    for path in paths:
        if not path.exists():
            raise InputError(f"There is no folder {path}. Check the path.")
        if (path / "summary.json").exists():
            folders.setdefault(path.resolve(), path)
        else:
            skipped.append(path)
    if folders:
        return list(folders.values()), skipped
    first, cure = skipped[0], "Give a folder that `hil run`, `hil plant` or `hil ecu` wrote."
    if any(first.glob("*/summary.json")):
        cure = f"For the runs in it: hil report {command_line([str(first)])}/*"
    elif (first.parent / "summary.json").exists():
        cure = f"Give the folder that it is in, {first.parent}."
    reason = "it has no summary.json" if first.is_dir() else "it is a file"
    raise InputError(f"{first} is no run folder: {reason}. {cure}")


@contextlib.contextmanager
def _blaming(folders: Sequence[Path]) -> Iterator[None]:
    """A file can be good JSON or TOML, and yet lack a key or have a value of another kind."""
    try:
        yield
    except _MISFITS as error:
        raise InputError(
            f"A file in {' or '.join(map(str, folders))} is not as a run wrote it "
            f"({type(error).__name__}: {error}). Restore it, or leave that folder out."
        ) from None


def _read(folder: Path) -> Recovered:
    with _blaming([folder]):
        return recover(folder)


def _render(found: Sequence[Recovered]) -> bytes:
    runs, caveats = [each.run for each in found], [each.caveats for each in found]
    with _blaming([each.folder for each in runs]):
        if len(runs) == 1:
            return run_page.render(runs[0], caveats[0]).encode()
        try:
            return runs_page.render(runs, caveats).encode()
        except _MISFITS:
            for each in found:  # To name the one at fault.
                _render([each])
            raise


def _target(found: Sequence[Recovered], out: Path | None, page: bytes) -> Path:
    """A file that is not there, or a report that these folders can make again.

    Raises:
        InputError: Something else is there.
    """
    intact = [each.run for each in found if each.is_intact]

    def is_free(path: Path) -> bool:
        if not (path.exists() or path.is_symlink()) or checksum.is_report_of(path, intact):
            return True
        return path.is_file() and path.stat().st_size == len(page) and path.read_bytes() == page

    if out is None and len(found) > 1:
        names = itertools.chain(["runs.html"], (f"runs-{n}.html" for n in itertools.count(2)))
        return next(filter(is_free, map(Path, names)))
    target = out or found[0].run.folder / "report.html"
    if is_free(target):
        return target
    reason = "is something other than an unedited report of the runs that you named"
    if checksum.is_report_of(target, [each.run for each in found]):
        reason = "may show rows that its run's folder has since lost"
    raise InputError(f"{target} {reason}, so it stays. Give --out a new name.")


def _write(target: Path, page: bytes) -> None:
    """A reader finds the old page or the new, whatever happens.

    Raises:
        RunError: The disk refuses it.
    """
    real = target.resolve()
    partial = real.with_name(f"report-{secrets.token_hex(4)}.partial")
    try:
        real.parent.mkdir(parents=True, exist_ok=True)
        partial.write_bytes(page)
        partial.replace(real)
    except OSError as error:
        raise RunError(f"Cannot write {target}: {error.strerror}. Give another --out.") from None
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()
