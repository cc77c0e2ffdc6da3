"""What `own.py` imports. It reads a file beside it."""

from pathlib import Path

SHARE = float(Path(__file__).with_suffix(".txt").read_text())
CALLS = []
