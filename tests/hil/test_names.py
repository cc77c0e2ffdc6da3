"""`hil/` is the bench alone: rigs, controllers and papers come in as files and entry points."""

import io
import re
import tokenize
from importlib import metadata
from pathlib import Path

import hil
from hil.rig.layers import built_in_rigs

PACKAGE = Path(hil.__file__).parent
PROCESS_ID_IN_A_STRING = re.compile(r'\["pid"\]|"pid":|\{[\w.]*pid\}')


def lines_of(path):
    """Without process ids, which are a `pid` in a variable's name, a key or a placeholder."""
    text = path.read_text("utf-8", errors="replace")
    lines = text.split("\n")
    if path.suffix == ".py":
        for token in tokenize.generate_tokens(io.StringIO(text).readline):
            if token.type == tokenize.NAME and "pid" in token.string.split("_"):
                (row, start), (_, end) = token.start, token.end
                lines[row - 1] = lines[row - 1][:start].ljust(end) + lines[row - 1][end:]
    return [PROCESS_ID_IN_A_STRING.sub("", line) for line in lines]


def test_the_bench_names_no_rig_controller_or_paper():
    names = {*built_in_rigs()}
    for kind in ("controllers", "papers"):
        names |= metadata.entry_points(group=f"btms_hil.{kind}").names
    assert names >= {"etron", "pid", "zhu"}
    spellings = "|".join(re.escape(name).replace(r"\-", "[-_]") for name in names)
    pattern = re.compile(rf"(?<![a-z0-9])({spellings})(?![a-z0-9])", re.IGNORECASE)
    mentions = [
        f"{path.relative_to(PACKAGE)}:{number}: {found[0]}"
        for path in sorted(PACKAGE.rglob("*"))
        if path.is_file() and "__pycache__" not in path.parts
        for number, line in enumerate(lines_of(path), 1)
        if (found := pattern.search(line))
    ]
    assert not mentions, "\n".join(mentions)
