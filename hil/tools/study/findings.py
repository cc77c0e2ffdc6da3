"""What a study is given, and what it fills in."""

from collections.abc import Callable
from dataclasses import dataclass, field
from enum import StrEnum

from hil.results.report.document import Document, Table


class Verdict(StrEnum):
    YES = "yes"
    NO = "no"
    NOT_RUN = "not run"
    NOT_TESTABLE = "not testable on this plant"


@dataclass(frozen=True)
class Claim:
    statement: str
    wanted: str
    found: str
    holds: bool | None
    """None if it could not be judged here. `verdict` says why."""
    verdict: Verdict
    obstacle: str | None = None
    """Why it is not testable, as a sentence."""

    @property
    def row(self) -> tuple[str, str, str, str]:
        here = f"{self.found.rstrip('.')}. {self.obstacle}" if self.obstacle else self.found
        return self.statement, self.wanted, here, self.verdict.value


@dataclass
class Findings(Document):
    say: Callable[[str], None] = print
    routes: tuple[str, ...] = ()
    """The user's cycles, for the studies that take further ones."""
    claims: list[Claim] = field(default_factory=list)
    """The paper's."""
    targets: list[Claim] = field(default_factory=list)
    """Our own."""

    def claim(
        self, statement: str, paper: str, found: str, holds: object, obstacle: str | None = None
    ) -> None:
        """Add one of the paper's claims. `holds` is None if its experiment was not run.

        An `obstacle` says what the runs showed to be missing on this plant, such as a violation
        to cut. The claim is then neither reproduced nor refuted, whatever `holds` is.
        """
        if holds is None:
            claim = Claim(statement, paper, found, None, Verdict.NOT_RUN)
        elif obstacle:
            claim = Claim(statement, paper, found, None, Verdict.NOT_TESTABLE, obstacle)
        else:
            claim = _judged(statement, paper, found, holds)
        self.claims.append(claim)

    def target(self, statement: str, wanted: str, found: str, holds: object) -> None:
        self.targets.append(_judged(statement, wanted, found, holds))

    @property
    def verdict_tables(self) -> list[Table]:
        kinds = (
            ("The paper's claims", ("Claim", "Paper", "Here", "Reproduced"), self.claims),
            ("Our targets", ("Target", "Wanted", "Here", "Met"), self.targets),
        )
        return [
            Table(title, headings, [each.row for each in claims], True)
            for title, headings, claims in kinds
            if claims
        ]


def _judged(statement: str, wanted: str, found: str, holds: object) -> Claim:
    return Claim(statement, wanted, found, bool(holds), Verdict.YES if holds else Verdict.NO)
