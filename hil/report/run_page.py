"""The `report.html` of a run."""

from hil.record.run import Run
from hil.report import digest, figures, html


def render(run: Run) -> str:
    summary = run.summary
    times = html.table(digest.TIME_HEADINGS, digest.timing_rows(run))
    verdicts, faults = digest.requirement_rows(run), digest.fault_rows(run)
    body = [
        html.paragraphs([digest.scenario(run)], "remark"),
        html.paragraphs(filter(None, [summary["error"]]), "problem"),
        html.table(digest.REQUIREMENT_HEADINGS, verdicts, "words") if verdicts else "",
        html.table(digest.FAULT_HEADINGS, faults, "faults") if faults else "",
        html.paragraphs(digest.warnings(run), "problem"),
        html.columns(
            html.table(("KPI", "Value"), digest.kpi_rows(run)),
            times + html.paragraphs(digest.remarks(run), "remark"),
        ),
    ]
    plots = {}
    if summary["steps"] and summary["timing"]:  # There is no timing if rows are missing.
        plots["Temperature and commands"] = figures.signals_figure(run)
        plots["Turnaround"] = figures.timing_figure(run)
    return html.page(summary["rig"], summary["outcome"], body, plots, summary)
