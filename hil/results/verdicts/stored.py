"""A run that was read from its folder, which an older release may have written."""

from hil.core.settings import validate
from hil.results.run import Run
from hil.results.verdicts.checks import checks
from hil.results.verdicts.notices import notices
from hil.rig import copies, files
from hil.rig.schema import Rig


def rig_of(run: Run) -> Rig:
    """Its rig, which names the folder's copies of the user's files.

    Raises:
        InputError: Its `rig.toml` or the index of the copies is damaged.
    """
    tables = files.relocated(run.rig, copies.read_index(run.folder))
    return validate(Rig, tables, "", {"": str(run.folder / "rig.toml")})


def complete(run: Run) -> None:
    """Work out the checks and notices that its summary lacks. Its outcome stays as recorded."""
    summary = run.summary
    if "checks" not in summary:
        rig = rig_of(run)
        summary["checks"] = checks(run, rig) if summary["outcome"] in ("pass", "fail") else []
        summary["notices"] = notices(run, rig)
