"""Tables, plots and remarks in order, which can become a page, Markdown or terminal output."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from hil.results.report import html
from hil.results.report.panels import Figure


@dataclass(frozen=True)
class Table:
    title: str
    headings: tuple[str, ...]
    rows: list[tuple[str, ...]]
    is_words: bool = False


@dataclass
class Document:
    title: str
    remarks: list[str] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    plots: dict[str, Figure] = field(default_factory=dict)

    def add_table(self, title: str, headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
        if listed := [tuple(row) for row in rows]:
            self.tables.append(Table(title, tuple(headings), listed))

    def page(self, provenance: Mapping[str, Any]) -> str:
        body = [html.paragraphs(self.remarks, "remark")]
        for each in self.tables:
            style = "prose" if each.is_words else "figures"
            body += [html.heading(each.title), html.table(each.headings, each.rows, style)]
        return html.page(self.title, None, body, self.plots, provenance)


def markdown(table: Table) -> str:
    def row(cells: Sequence[str]) -> str:
        escaped = (
            cell.replace("|", "\\|").replace("*", "\\*").replace("<", "\\<") for cell in cells
        )
        return f"| {' | '.join(escaped)} |"

    return "\n".join(map(row, [table.headings, ["---"] * len(table.headings), *table.rows]))
