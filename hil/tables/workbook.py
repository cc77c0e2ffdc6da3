"""The sheets of an .xlsx workbook, with each cell as the text that it stands for."""

import contextlib
import datetime
import functools
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from hil.core.errors import InputError
from hil.core.textfile import MAX_BYTES
from hil.tables.numbers import reads_either_way
from hil.tables.table import quoted

_BATCH_ROWS = 500


def read_sheets(raw: bytes, path: Path) -> dict[str, Callable[[], Iterator[list[str]]]]:
    """For each sheet that is not hidden, what gives its rows. A formula gives its saved value."""
    import openpyxl

    with _guarded(path):
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            size = sum(member.file_size for member in archive.infolist())
        if size > MAX_BYTES:
            raise InputError(
                f"{path} unpacks to {size >> 20} MiB, over the limit of {MAX_BYTES >> 20} MiB. "
                "Save the sheet as CSV."
            )
        book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
    shown = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
    return {sheet.title: functools.partial(_rows, sheet, path) for sheet in shown}


@contextlib.contextmanager
def _guarded(path: Path) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # About styles and extensions.
            yield
    except InputError:
        raise
    except Exception as error:  # A damaged workbook can make openpyxl raise anything.
        cause = quoted(str(error))
        raise InputError(
            f"{path} is damaged, or is no .xlsx workbook ({cause}). Save it as .xlsx or CSV."
        ) from None


def _rows(sheet: Any, path: Path) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # Some programs state too few rows.
    rows = ([_text(cell) for cell in row] for row in sheet.iter_rows())
    while True:
        with _guarded(path):
            batch = list(itertools.islice(rows, _BATCH_ROWS))
        if not batch:
            return
        yield from batch


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if type(value) not in (int, float):
        return str(value).strip()
    # A cell that shows 2% holds 0.02, whatever its heading says.
    if "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format or ""):
        return f"{value * 100:.12f}%"
    return f"{value}0" if reads_either_way(str(value)) else str(value)
