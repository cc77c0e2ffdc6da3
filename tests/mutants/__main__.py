"""`make mutants`: each small change to the safety logic fails a test, or has a written reason.

    python -m tests.mutants [WORD ...] -- ARGUMENTS OF PYTEST

With words, only the mutants that have one of them in their names are tried.
"""

import importlib
import sys
import tomllib
from pathlib import Path

from hil.bus.protocol import database
from tests.mutants.making import mutants_of
from tests.mutants.trying import TrialError, survivors

REASONS = Path(__file__).with_name("reasons.toml")
_SLOW_TO_IMPORT = "e2e", "hil.core.routines", "hil.rig.messages", "hypothesis.strategies"


def complaints(names, alive, reasons):
    """`names` are those of the mutants that were tried, and `reasons` are by name."""
    found = [f"Alive without a reason: {name}" for name in names if name in alive - reasons.keys()]
    for name in (name for name in reasons if name not in alive):
        found.append(f"{'Killed' if name in names else 'Gone'}, so delete its reason: {name}")
    return found


def main(words, arguments):
    written = tomllib.loads(REASONS.read_text(encoding="utf-8"))

    def is_wanted(name):
        return not words or any(word in name for word in words)

    paths = [path for pattern in written["files"] for path in sorted(Path().glob(pattern))]
    mutants = [each for path in paths for each in mutants_of(path) if is_wanted(each.name)]
    if not mutants:
        return "No mutant has such a name. Give a function or a file, as in core.take or steps."
    reasons = {name: each["why"] for each in written["reason"] for name in each["mutants"]}
    reasons = {name: why for name, why in reasons.items() if why and is_wanted(name)}
    for name in _SLOW_TO_IMPORT:
        importlib.import_module(name)
    database()
    try:
        alive = set(survivors(mutants, arguments))
    except TrialError as error:
        return str(error)
    found = complaints([each.name for each in mutants], alive, reasons)
    print(*found, f"{len(mutants)} mutants, {len(alive)} alive.", sep="\n")
    return f"Add a test for each, or put {REASONS.name} right." if found else None


if __name__ == "__main__":
    split = sys.argv.index("--")
    sys.exit(main(sys.argv[1:split], sys.argv[split + 1 :]))
