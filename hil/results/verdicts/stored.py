"""A run that was read from its folder, which an older release may have written."""

from hil.core.settings import validate
from hil.results.run import Run
from hil.results.verdicts.checks import checks
from hil.results.verdicts.notices import notices
from hil.rig.schema import Rig


def rig_of(run: Run) -> Rig:
    """Raises:
    InputError: Its `rig.toml` is damaged.
    """
    return validate(Rig, run.rig, "", {"": str(run.folder / "rig.toml")})


def complete(run: Run) -> None:
    """Work out the checks and notices that its summary lacks. Its outcome stays as recorded."""
    summary = run.summary
    if "checks" not in summary:
        rig = rig_of(run)
        summary["checks"] = checks(run, rig) if summary["outcome"] in ("pass", "fail") else []
        summary["notices"] = notices(run, rig)
