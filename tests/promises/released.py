"""The first release's files, and how today's results are held against them."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from hil.cli.app import app

RELEASED = Path(__file__).parents[1] / "stored" / "0.1.0"
# Far above any processor's rounding, and far below a change of unit, sign or meaning.
SHARE = 0.02


def printed(*words, status=0):
    """What the command prints with --json."""
    result = CliRunner().invoke(app, [*map(str, words), "--json"], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return json.loads(result.stdout)


def rows(path):
    with Path(path).open(newline="") as file:
        return list(csv.DictReader(file))


def columns(path):
    """Read without the product's reader. A blank is NaN."""
    table = rows(path)
    texts = {name: [row[name] for row in table] for name in table[0]}
    return {
        name: np.array(each if name.endswith("_state") else [float(x or "nan") for x in each])
        for name, each in texts.items()
    }


def assert_keeps(now, then, share=0.0, path="the top"):
    """Every key of `then` is in `now`, with its value. There may be further keys."""
    if isinstance(then, dict):
        for key, value in then.items():
            assert key in now, f"{key} is gone from {path}"
            assert_keeps(now[key], value, share, key)
    elif isinstance(then, list):
        assert len(now) == len(then), path
        for each, value in zip(now, then, strict=True):
            assert_keeps(each, value, share, path)
    elif isinstance(then, float):
        assert now == pytest.approx(then, rel=share, abs=1e-6 * bool(share)), path
    else:
        assert now == then, path


def assert_like(signals, path):
    """Each column of the file is still there, and follows the same course."""
    for name, then in columns(path).items():
        if name.endswith("_state"):
            assert signals[name].tolist() == then.tolist(), name
        else:
            # A reading may fall on the other side of one of the sensor's steps of 0.1 K.
            slack = 0.11 if name.endswith("_c") else SHARE * np.abs(then).max()
            assert signals[name] == pytest.approx(then, abs=slack + 1e-6), name
