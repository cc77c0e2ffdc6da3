"""The studies' verdicts and figures as they were last accepted.

After a change that is meant to move them, run this with the studies' names, or none for all:

    .venv/bin/python -m tests.support.pins zhu-pid liu

It prints what moved and rewrites only that. Read it before you commit it.
"""

import json
import re
import sys
from pathlib import Path

from hil.tools.study.findings import Findings
from hil.tools.study.runner import ALL, chosen
from tests.support.small_studies import CASES, run_case, study_of

FILE = Path(__file__).parents[1] / "system" / "study_pins.json"
_SHARE = 0.002
# A count such as "68 of 70" is left in the words, which must be equal.
_FIGURE = re.compile(r"\b\d+ of \d+\b(?![.,]\d)|(?<![\w.])([-+]?\d+(?:,\d{3})*(?:\.\d+)?)")

Pins = dict[str, dict[str, str]]
"""One study's: the paper's figure, ours and the verdict, by statement."""


def stored() -> dict[str, Pins]:
    return json.loads(FILE.read_text(encoding="utf-8"))


def pins_of(findings: Findings) -> Pins:
    rows = [row for table in findings.verdict_tables for row in table.rows]
    pins = {row[0]: dict(zip(("wanted", "here", "verdict"), row[1:], strict=True)) for row in rows}
    assert len(pins) == len(rows), "Two claims have the same statement."
    return pins


def is_near(found: str, pinned: str) -> bool:
    """The same words, and each figure within one in its last digit or 0.2%, whichever is more."""
    (words, figures), (pinned_words, pinned_figures) = _split(found), _split(pinned)
    if words != pinned_words:
        return False
    for figure, pin in zip(figures, pinned_figures, strict=True):
        last_digit = 10.0 ** -len(pin.partition(".")[2])
        if abs(float(figure) - float(pin)) > max(1.001 * last_digit, _SHARE * abs(float(pin))):
            return False
    return True


def _split(text: str) -> tuple[str, list[str]]:
    words = _FIGURE.sub(lambda match: "#" if match[1] else match[0], text)
    return words, [each.replace(",", "") for each in _FIGURE.findall(text) if each]


def differences(found: Pins, pinned: Pins) -> dict[str, str]:
    """By statement, for each claim that moved, came or went."""

    def agree(now, was):
        is_same = now and was and all(now[key] == was[key] for key in ("wanted", "verdict"))
        return is_same and is_near(now["here"], was["here"])

    return {
        statement: f"{statement}\n  pinned: {was}\n  found:  {now}"
        for statement in pinned | found
        if not agree(now := found.get(statement), was := pinned.get(statement))
    }


def main(words: list[str]) -> None:
    names, pins = chosen(words or [ALL]), stored()
    for case in (each for each in CASES if study_of(each) in names):
        found, pinned = pins_of(run_case(case)), pins.get(case, {})
        moved = differences(found, pinned)
        print(f"{case}: {len(moved)} of {len(found)} moved", *moved.values(), sep="\n", flush=True)
        pins[case] = {each: (found if each in moved else pinned)[each] for each in found}
        kept = {each: pins[each] for each in CASES if each in pins}
        FILE.write_text(json.dumps(kept, indent=2, ensure_ascii=False) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main(sys.argv[1:])
