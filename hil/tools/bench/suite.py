"""Runs every part of the benchmark, and stores the results."""

import json
import secrets
from collections.abc import Callable
from pathlib import Path
from typing import Any

from hil.bus import spec
from hil.bus.bitrates import DEFAULT_BPS
from hil.bus.opening import open_bus
from hil.bus.wire import Wire
from hil.core.errors import InputError, RunError
from hil.core.nesting import parse_json
from hil.core.textfile import read_text
from hil.results import folder, summary
from hil.results.report import bench_page
from hil.rig import plugins
from hil.tools.bench import budget, five_khz, footprint, plugin, realtime, targets, watched
from hil.tools.bench.findings import BenchResults

FORMAT = 1


def parts(open_panel: watched.OpenPanel) -> list[plugin.Part]:
    """Those of the installed controllers, then the bench's own."""
    return [
        *(each.measure for each in plugins.benchmarks()),
        *(budget.budget, realtime.round_trip, realtime.python_controller),
        *(watched.part(open_panel), realtime.wakeup, realtime.one_khz, five_khz.five_khz),
        *(footprint.model_speed, footprint.startup, footprint.memory),
    ]


def run_suite(
    *,
    is_quick: bool,
    bus: str,
    out: Path | None,
    against: Path | None,
    say: Callable[[str], None],
    open_panel: watched.OpenPanel,
) -> tuple[dict[str, Any], Path]:
    """The contents of `bench.json`, and its folder. What was measured is kept however it ends.

    Raises:
        HilError: An argument is wrong, or a part could not run.
    """
    earlier = None if against is None else _read_earlier(against)
    chosen = spec.parse(bus) or spec.auto(f"bench-{secrets.token_hex(3)}")
    spec.check_shareable(chosen)
    open_bus(chosen, Wire(DEFAULT_BPS)).shutdown()  # Fail now, not after the solvers.
    path = folder.make_folder(out, "bench")
    findings = BenchResults(is_quick, str(chosen))
    say(f"Using the bus {chosen}. Recording to {path}.")
    waiting = parts(open_panel)
    try:
        while waiting:
            say(f"Measuring: {waiting[0].__doc__}")
            waiting[0](findings)
            del waiting[0]
    finally:
        findings.left_out += [f"{str(part.__doc__).rstrip('.')}: not reached." for part in waiting]
        results = _results(findings, chosen, earlier)
        _store(path, results, findings)
    return results, path


def _read_earlier(path: Path) -> dict[str, Any]:
    path = path / "bench.json" if path.is_dir() else path
    try:
        earlier = parse_json(read_text(path), path)
    except ValueError as error:
        raise InputError(f"{path} is not JSON: {error}. Give --against a bench.json.") from None
    if all(targets.figure(earlier, target.key) is None for target in plugin.all_targets()):
        raise InputError(f"{path} has no benchmark's figures. Give --against a bench.json.")
    checked: dict[str, Any] = earlier
    return checked


def _results(
    findings: BenchResults, bus: spec.BusSpec, earlier: dict[str, Any] | None
) -> dict[str, Any]:
    results: dict[str, Any] = {"format": FORMAT, "quick": findings.is_quick, **summary.provenance()}
    results["bus"] = {"spec": str(bus), "virtual": bus.is_virtual}
    for key, value in findings.figures.items():
        *tables, name = key.split(".")
        table = results
        for each in tables:
            table = table.setdefault(each, {})
        table[name] = float(f"{value:.5g}") if isinstance(value, float) else value
    verdicts = targets.judge(plugin.all_targets(), results, earlier)
    return results | {
        "targets": verdicts,
        "remarks": findings.remarks,
        "left_out": findings.left_out,
    }


def _store(path: Path, results: dict[str, Any], findings: BenchResults) -> None:
    rows = [
        f"{key},{time_us:.3f}\n" for key, each in findings.samples_us.items() for time_us in each
    ]
    try:
        (path / "bench.json").write_text(json.dumps(results, indent=2) + "\n", "utf-8")
        (path / "samples.csv").write_text("".join(["series,time_us\n", *rows]), "utf-8")
        page = bench_page.render(results, findings.samples_us, plugin.plot_titles())
        (path / "report.html").write_text(page, "utf-8")
    except OSError as error:
        raise RunError(f"Cannot write to {path}: {error.strerror}.") from None
