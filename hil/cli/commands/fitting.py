"""The command that makes a cell's model from its logs."""

from pathlib import Path
from typing import Annotated

import typer

from hil.cli.options import Columns, Json, option

app = typer.Typer()


@app.command()
def fit(
    logs: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="LOG...", help="One cell's time, current, voltage, temperature and ambient."
        ),
    ] = None,
    out: Annotated[
        Path | None, option("--out", "FILE", "The cell file to write. Default: cell.toml.")
    ] = None,
    check: Annotated[
        Path | None, option("--check", "FILE", "Fit nothing: run this cell file on the logs.")
    ] = None,
    maps: Annotated[
        list[Path] | None,
        option("--map", "FILE", "Measured OCV, resistance or dOCV/dT over SOC. Repeatable."),
    ] = None,
    capacity_ah: Annotated[
        float | None, option("--capacity-ah", "AH", "Default: the charge that the logs span.")
    ] = None,
    heat_capacity_j_per_k: Annotated[
        float | None, option("--heat-capacity", "J/K", "The cell's, if it is known.")
    ] = None,
    soc: Annotated[
        float | None, option("--soc", "0..1", "At the first log's start. Default: by its voltage.")
    ] = None,
    ambient_c: Annotated[
        float | None, option("--ambient-c", "DEGC", "For logs that have no such column.")
    ] = None,
    branches: Annotated[
        int | None, option("--rc", "N", "RC branches, 0 to 3. Default: as the logs call for.")
    ] = None,
    columns: Columns = None,
    report: Annotated[
        Path | None, option("--report", "FILE", "The page of plots. Default: beside --out.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Fit a cell's model to its test logs, or check one against a log."""
    from hil.cli.cell_fitting import run_check, run_fit
    from hil.tools.fit import FitRequest

    known = capacity_ah, heat_capacity_j_per_k, soc, ambient_c, branches
    request = FitRequest(logs or [], maps or [], columns or [], *known)
    if check is None:
        run_fit(request, out or Path("cell.toml"), report, as_json=as_json)
    else:
        run_check(request, check, out, report, as_json=as_json)
