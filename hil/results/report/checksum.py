"""A report's last line says which runs it is of, and so whether it can be made again."""

import hashlib
import re
import zlib
from collections.abc import Sequence
from pathlib import Path

from hil.results.run import Run

FORMAT = 1
_CHECKSUM = re.compile(rb"<!-- btms-hil report, format 1, runs ([0-9a-f ]+), crc (\d+) -->\n")
_END_IN_0_1 = b"figure.layout, config));\n</script>\n</body>\n</html>\n"
_MAX_BYTES = 256 << 20


def with_checksum(page: str, runs: Sequence[Run]) -> str:
    names, crc = " ".join(map(_fingerprint, runs)), zlib.crc32(page.encode())
    return f"{page}<!-- btms-hil report, format {FORMAT}, runs {names}, crc {crc} -->\n"


def is_report_of(path: Path, runs: Sequence[Run]) -> bool:
    """Whether this file is an unedited report that has no run but these.

    Raises:
        OSError: It cannot be read.
    """
    if not path.is_file() or path.stat().st_size > _MAX_BYTES:
        return False
    content = path.read_bytes()
    end = content.rfind(b"\n", 0, -1) + 1
    if found := _CHECKSUM.fullmatch(content, end):
        is_unedited = zlib.crc32(content[:end]) == int(found[2])
        return is_unedited and set(found[1].decode().split()) <= set(map(_fingerprint, runs))
    # Release 0.1 wrote no checksum. Its report is in the run's folder, and says when that began.
    return content.endswith(_END_IN_0_1) and any(
        path.resolve() == each.folder.resolve() / "report.html"
        and f"<footer>Recorded {each.summary['started']} on ".encode() in content
        for each in runs
    )


def _fingerprint(run: Run) -> str:
    """The same wherever its folder is moved to."""
    return hashlib.sha256(repr((run.summary["started"], run.rig)).encode()).hexdigest()[:16]
