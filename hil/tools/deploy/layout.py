"""What both ends agree on: the places on the target, a bundle's manifest, and the steps."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path

USER = "btms-hil"
SERVICE = "btms-hil-ecu.service"
UNIT = Path("/etc/systemd/system") / SERVICE
HOME = Path("/opt/btms-hil")
RELEASES = HOME / "releases"
COMMAND = HOME / "hil"
CACHES = Path("/var/cache/btms-hil")
STATE = Path("/var/lib/btms-hil")
SYSTEM_PATH = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"
MAX_PRIORITY = 49
START_WITHIN_S = 300
"""Enough for a slow board to compile the kernels."""

# How the lines of the target's scripts begin. Any other line is a login script's chatter.
FACTS, STEP, BENCH, CONFIRM, DONE, ERROR = (
    "Target: ",
    "Step: ",
    "Bench: ",
    "Confirm: ",
    "Done: ",
    "Error: ",
)

STEPS = {
    "prepare": f"make the user {USER}, and remove what a failed deploy left",
    "install": f"install the wheels and the rig under {RELEASES}",
    "compile": f"compile the kernels as {USER}, in a trial start on a private bus",
    "bench": "run `hil bench --quick` on a private bus",
    "switch": f"install and start {SERVICE}, or else go back to the old version",
    "prune": "remove the old version",
}


@dataclass(frozen=True)
class Manifest:
    """A version has two parts, each named after its contents, so an unchanged one is kept."""

    arch: str
    python: str
    code: str
    rig: str
    has_bench: bool

    @property
    def code_dir(self) -> Path:
        return RELEASES / self.code

    @property
    def rig_dir(self) -> Path:
        return RELEASES / self.rig

    @property
    def cache_dir(self) -> Path:
        return CACHES / self.code

    @classmethod
    def read(cls, bundle: Path) -> "Manifest":
        return cls(**json.loads((bundle / "manifest.json").read_text()))

    def write(self, bundle: Path) -> None:
        (bundle / "manifest.json").write_text(json.dumps(asdict(self), indent=2) + "\n")


def target_steps(*, has_bench: bool) -> list[str]:
    return [text for name, text in STEPS.items() if has_bench or name != "bench"]
