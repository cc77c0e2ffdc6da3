"""A comparison as tables and plots."""

from collections.abc import Mapping

from hil.launch.trial import Trial
from hil.results.columns import Columns
from hil.results.report import overlays
from hil.results.report.document import Document
from hil.results.report.panels import Figure
from hil.tools.compare.comparison import Comparison
from hil.tools.compare.tuning import Point, front

KPI_HEADINGS = ("Wh", "Temp. cost", "End mean °C", "Max mean °C", "Changes")


def kpi_cells(trial: Trial) -> tuple[str, ...]:
    """Under `KPI_HEADINGS`."""
    kpi = trial.kpi
    temps = (f"{kpi[key]:.2f}" for key in ("final_temp_c", "max_temp_c"))
    energy = f"{trial.energy_wh:,.1f}" if "thermal_energy_wh" in kpi else "-"
    return energy, cost(trial.temp_cost), *temps, f"{kpi['command_changes']:,}"


def cost(value: float) -> str:
    return f"{value:,.0f}" if value >= 1000 else f"{value:#.4g}"


def percent(share: float | None, sign: str = "") -> str:
    return "-" if share is None else f"{round(share, 3) or 0:{sign}.1%}"


def add_runs(document: Document, title: str, heading: str, trials: Mapping[str, Trial]) -> None:
    rows = ((name, *kpi_cells(each)) for name, each in trials.items())
    document.add_table(title, (heading, *KPI_HEADINGS), rows)


def add_comparison(document: Document, comparison: Comparison, prefix: str = "") -> None:
    """`prefix` starts each title."""

    def titled(text: str) -> str:
        return f"{prefix}: {text}" if prefix else text[0].upper() + text[1:]

    rows = []
    for each in comparison.entries:
        excess = each.trial.energy_wh / each.best_wh - 1 if each.best_wh else None
        name = each.name if each.is_sound else f"{each.name} (failed a check)"
        rows.append((name, *kpi_cells(each.trial), percent(excess, "+")))
    headings: tuple[str, ...] = "Controller", *KPI_HEADINGS, "Over DP"
    document.add_table(titled("the rig's own settings"), headings, rows)
    for rival in (each.name for each in comparison.entries if each.is_searched):
        rows = [
            (
                each.entry.name,
                f"{each.entry.trial.energy_wh:,.1f}",
                f"{each.tuned.energy_wh:,.1f}" if each.tuned else "none found",
                percent(each.saving),
                percent(each.possible_saving),
            )
            for each in comparison.duels
            if each.rival == rival
        ]
        headings = "Controller", "Wh", f"Tuned {rival}, Wh", "Saved", "DP saves"
        document.add_table(
            titled(f"against the best {rival} of no higher temperature cost"), headings, rows
        )
        tuned = {
            each.entry.name: each.tuned.settings
            for each in comparison.duels
            if each.rival == rival and each.tuned and each.tuned.settings
        }
        keys = next(iter(tuned.values()), {})
        rows = [(key, *(f"{each[key]:g}" for each in tuned.values())) for key in keys]
        document.add_table(titled(f"the {rival} that matches each"), ("Key", *tuned), rows)
    document.remarks += comparison.remarks

    runs = {each.name: each.trial.signals for each in comparison.entries}
    if comparison.frontier:
        runs[overlays.BEST] = comparison.frontier.nearest(
            comparison.entries[0].trial.temp_cost
        ).signals
    columns = ["pack_temp_c", *comparison.rig.actuators]
    columns += ["thermal_energy_wh"] * comparison.has_energy
    if comparison.sound_entries and comparison.has_energy:
        title = titled("energy against temperature cost; diamonds are the rig's settings")
        document.plots[title] = _trade_offs(comparison)
    what = (
        "temperature, commands and energy" if comparison.has_energy else "temperature and commands"
    )
    declared = Columns(comparison.entries[0].trial.rig)
    document.plots[titled(what)] = overlays.over_time(runs, columns, declared)


def _trade_offs(comparison: Comparison) -> Figure:
    def places(points: list[Point]) -> list[tuple[float, float]]:
        return [(each.temp_cost, each.energy_wh) for each in points]

    entries = comparison.sound_entries
    marks = {each.name: (each.trial.temp_cost, each.trial.energy_wh) for each in entries}
    series = {each.name: places(front(each.points)) or [marks[each.name]] for each in entries}
    if comparison.frontier:
        series[overlays.BEST] = places(comparison.frontier.points)
    figure = overlays.curves(series, "temperature cost", "thermal energy, Wh", marks)
    # Far to the right, where a controller hardly acts, all curves are alike.
    least = min(temp_cost for each in series.values() for temp_cost, _ in each)
    most = max(temp_cost for temp_cost, _ in marks.values())
    if span := max(2 * (most - least), 0.1 * least):
        figure["layout"]["xaxis"]["range"] = [least - 0.05 * span, least + span]
    return figure
