"""A benchmark's results in words and rows, the same for the terminal and the report."""

from collections.abc import Iterator
from typing import Any

from hil.results.report.run_summary import TIME_HEADINGS


def _number(value: float | None) -> str:
    if value is None:
        return "-"
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"


def target_table(results: dict[str, Any]) -> tuple[tuple[str, ...], list[tuple[str, ...]]]:
    """Headings and rows."""
    has_before = "before" in results["targets"][0]
    rows = []
    for each in results["targets"]:
        limit = (
            f"≥ {_number(each['at_least'])}"
            if "at_least" in each
            else f"≤ {_number(each['at_most'])}"
        )
        verdict = {True: "met", False: "MISSED", None: "left out"}[each["met"]]
        if each.get("regressed"):
            verdict = "REGRESSED"
        before = [_number(each["before"])] if has_before else []
        rows.append((each["label"], *before, _number(each["value"]), limit, verdict))
    return ("Figure", *(["Before"] if has_before else []), "Now", "Target", ""), rows


def budget_table(results: dict[str, Any]) -> tuple[tuple[str, ...], list[tuple[str, ...]]]:
    """Headings and rows. A controller fits if its p99 does: its slowest step may be the host's."""
    rows = []
    for rig, controllers in results.get("budget", {}).items():
        for name, each in controllers.items():
            hot, on_bus = each["hot"], each.get("on_bus", {})
            p99s_us = [way["turnaround_us"]["p99"] for way in (hot, on_bus) if way]
            times_us = [*hot["turnaround_us"].values(), *p99s_us[1:]]
            cells = [f"{time_us:,.0f}" for time_us in times_us] + ["-"] * (not on_bus)
            verdict = "fits" if max(p99s_us) <= each["budget_us"] else "OVER"
            rows.append((f"{rig}, {name}", *cells, f"{each['budget_us']:,.0f}", verdict))
    return ("Turnaround in µs", "p50", "p99", "max", "Bus p99", "Budget", ""), rows


def time_rows(table: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, ...]]:
    """Every series of times but those of `budget_table`, under `TIME_HEADINGS`."""
    for key, value in table.items():
        if isinstance(value, dict) and "p50" in value:
            yield (prefix + key, *(f"{value[each]:,.1f}" for each in TIME_HEADINGS[1:]))
        elif isinstance(value, dict) and key != "budget":
            yield from time_rows(value, f"{prefix}{key}.")


def remarks(results: dict[str, Any]) -> list[str]:
    sentences = [*results.get("remarks", ())]
    if khz := results.get("one_khz"):
        sentence = (
            f"At 1 kHz for {khz['duration_s']} s, with a deadline of {khz['deadline_us']} µs: "
            f"{khz['deadline_misses']:,} misses and {khz['overruns']:,} overruns "
            f"in {khz['steps']:,} steps."
        )
        if "host_stalls" in khz:
            sentence += (
                f" Meanwhile cyclictest saw the host stall {khz['host_stalls']:,} times for longer "
                f"than the {khz['host_stall_threshold_us']:.0f} µs that a usual step has to spare."
            )
        sentences.append(sentence)
    if khz := results.get("five_khz"):
        sentence = (
            f"At 5 kHz, with a deadline of {khz['deadline_us']} µs: "
            f"{khz['nodes']['late_share']:.2%} of {khz['steps']:,} answers were late, "
            f"at {khz['nodes']['rate_hz']:,.0f} steps a second."
        )
        if floor := khz.get("c_echo"):
            sentence += (
                f" Of the C echo's, {floor['late_share']:.2%} were, at {floor['rate_hz']:,.0f}."
            )
        sentences.append(sentence)
    if results["bus"]["virtual"]:
        sentences.append(f"The bus {results['bus']['spec']} has no wire time.")
    return [*sentences, *(f"Left out: {each}" for each in results["left_out"])]
