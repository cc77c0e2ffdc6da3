"""The `hil` command."""

import importlib
import io
import sys
from typing import Annotated

import typer

from hil.core.errors import HilError
from hil.core.startup import keep_lean

_COMMANDS = (
    *("run", "plant", "ecu", "panel", "list", "init", "report", "export", "replay", "cycle", "fit"),
    *("sweep", "compare", "identify", "study", "bench", "tune", "train"),
    *("doctor", "link", "dbc", "deploy"),
)
"""In the order of `--help`. Each is the function `command` in the file of that name."""

app = typer.Typer(
    help="A hardware-in-the-loop bench for battery thermal management.",
    epilog="Exit status: 0 passed, 1 a requirement or a check failed or a replay differed, "
    "2 bad input, 3 the run could not go on, 130 interrupted.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def _print_version(is_asked: bool) -> None:
    if is_asked:
        from importlib import metadata

        print(f"btms-hil {metadata.version('btms-hil')}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", help="Print the version.", callback=_print_version)
    ] = False,
) -> None:
    pass


for _name in _COMMANDS:
    app.command(_name)(importlib.import_module(f"hil.cli.{_name}").command)


def main() -> None:
    """The console script."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # An ASCII terminal has no degree sign.
    keep_lean()
    try:
        app(prog_name="hil")
    except HilError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(error.exit_status)
