"""Imports a user's controller anew for each case, where no fork can keep the cases apart."""

import contextlib
import importlib.util
import sys
from collections.abc import Iterator, Mapping, Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType

from hil.rig import plugins


class _CopyLoader(SourceFileLoader):
    """The module keeps its place, and so finds the files beside it, but has its copy's text."""

    def __init__(self, name: str, path: str, copy: str) -> None:
        super().__init__(name, path)
        self._copy = copy

    def get_code(self, fullname: str) -> CodeType:
        return self.source_to_code(Path(self._copy).read_bytes(), self.path)


class _CopyFinder:
    def __init__(self, copies: Mapping[str, str]) -> None:
        self._copies = copies
        self.found: list[str] = []

    def find_spec(self, name: str, path: Sequence[str] | None, *_: object) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path)
        file = spec.origin if spec and spec.origin else ""
        return self.from_copy(name, file) if file in self._copies and file.endswith(".py") else None

    def from_copy(self, name: str, path: str) -> ModuleSpec | None:
        self.found.append(name)
        loader = _CopyLoader(name, path, self._copies[path])
        return importlib.util.spec_from_file_location(name, path, loader=loader)


@contextlib.contextmanager
def imported_anew(controller: str, copies: Mapping[str, str]) -> Iterator[str]:
    """A name for the class `FILE.py:CLASS`, whose modules are forgotten after the block.

    `copies` has the sweep's copy of each of the user's files, which may since have been edited.
    """
    file, class_name = plugins.split_name(controller)
    if (folder := str(Path(file).parent)) not in sys.path:
        sys.path.append(folder)
    finder = _CopyFinder(copies)
    spec = finder.from_copy(plugins.module_name(Path(file), Path(copies[file]).read_bytes()), file)
    assert spec is not None
    assert spec.loader is not None
    sys.meta_path.insert(0, finder)
    try:
        module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        yield plugins.register(getattr(module, class_name))
    finally:
        sys.meta_path.remove(finder)
        for name in finder.found:
            sys.modules.pop(name, None)
