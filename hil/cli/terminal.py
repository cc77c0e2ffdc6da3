"""Prints results on standard output, and all else on standard error. It loads rich late."""

import json
from collections.abc import Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.console import Console
    from rich.table import Table

    from hil.results.report.document import Document
    from hil.rig.schema import Rig


def console(*, stderr: bool = False) -> "Console":
    """A console that takes nothing in a user's text for markup."""
    from rich.console import Console

    return Console(stderr=stderr, markup=False, emoji=False, highlight=False)


def say(sentence: str) -> None:
    """Print a sentence that is no part of the result."""
    console(stderr=True).print(sentence, soft_wrap=True)


def print_lines(*lines: str) -> None:
    """Print lines of the result unbroken, so that a path in them can be copied."""
    console().print(*lines, sep="\n", soft_wrap=True)


def print_json(result: object) -> None:
    print(json.dumps(result, indent=2))


def table(headings: tuple[str, ...], *, numbers: bool) -> "Table":
    """A table in the style of all our output. With `numbers`, all but the first column are."""
    from rich import box
    from rich.table import Column, Table

    rest = [Column(each, justify="right" if numbers else "left") for each in headings[1:]]
    first = Column(headings[0], no_wrap=True)
    return Table(first, *rest, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)


def print_numbers(headings: tuple[str, ...], rows: Sequence[tuple[str, ...]]) -> None:
    """A table after an empty line, unless it has no rows."""
    if rows:
        shown = table(headings, numbers=True)
        for row in rows:
            shown.add_row(*row)
        console().print("", shown)


def print_document(document: "Document") -> None:
    out = console()
    out.print(f"\n{document.title}", style="bold", soft_wrap=True)
    for each in document.tables:
        shown = table(each.headings, numbers=not each.is_words)
        shown.columns[0].no_wrap, shown.show_lines = not each.is_words, each.is_words
        for column in shown.columns:
            column.overflow = "fold"
        for row in each.rows:
            shown.add_row(*row)
        out.print("", each.title, shown, sep="\n")
    out.print("", *document.remarks, sep="\n", soft_wrap=True)


def print_cycle_warnings(expressions: Sequence[str], rig: "Rig") -> None:
    """Warn of what is implausible in these cycles, read as the rig reads its own."""
    from hil.rig.cycles.catalog import load_cycle

    cycles = [load_cycle(each, rig.run.speed_unit, rig.run.columns) for each in expressions]
    for sentence in dict.fromkeys(each for cycle in cycles for each in cycle.warnings):
        console(stderr=True).print(f"Warning: {sentence}", style="yellow", soft_wrap=True)
