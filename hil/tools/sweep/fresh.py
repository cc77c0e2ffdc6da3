"""Imports a user's plant and controller anew for each case, where no fork can keep cases apart."""

import contextlib
import importlib.util
import sys
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from types import ModuleType

from hil.rig import plugins
from hil.rig.imports import Modules, TextLoader


@contextlib.contextmanager
def imported_anew(
    names: Iterable[str], folders: Mapping[str, str], copies: Mapping[str, str]
) -> Iterator[dict[str, str]]:
    """A name for the class of each `FILE.py:CLASS`, with nothing in its modules from before.

    `folders` has those of the modules beside them. `copies` has the sweep's copy of each of the
    user's files, which may since have been edited.
    """
    texts = {file: Path(copy).read_bytes() for file, copy in copies.items() if file.endswith(".py")}
    modules = Modules(folders, texts)
    modules.forget()
    with modules.served():
        classes = {}
        for name in names:
            file, class_name = plugins.split_name(name)
            classes[name] = plugins.register(getattr(_imported(file, texts[file]), class_name))
        yield classes


def _imported(file: str, text: bytes) -> ModuleType:
    if (folder := str(Path(file).parent)) not in sys.path:
        sys.path.append(folder)
    if (name := plugins.module_name(Path(file), text)) not in sys.modules:
        loader = TextLoader(name, file, text)
        spec = importlib.util.spec_from_file_location(name, file, loader=loader)
        assert spec is not None
        sys.modules[name] = importlib.util.module_from_spec(spec)
        loader.exec_module(sys.modules[name])
    return sys.modules[name]
