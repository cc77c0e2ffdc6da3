"""Imports the modules beside a user's plant or controller as they were when they were read."""

import contextlib
import os
import sys
from collections.abc import Collection, Iterator, Mapping, Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType

from hil.rig import plugins

_LAST_TEXTS: dict[str, dict[str, bytes]] = {}
"""The files of each module when this process last ran it."""


class TextLoader(SourceFileLoader):
    """The module keeps its place, and so finds the files beside it, but has the text given."""

    def __init__(self, name: str, path: str, text: bytes) -> None:
        super().__init__(name, path)
        self._text = text

    def get_code(self, fullname: str) -> CodeType:
        return self.source_to_code(self._text, self.path)


class Modules:
    """`folders` has the folder of each module by its name, and `texts` each file by its path."""

    def __init__(self, folders: Mapping[str, str], texts: Mapping[str, bytes]) -> None:
        self._folders, self._texts = folders, texts

    def find_spec(self, name: str, path: Sequence[str] | None, *_: object) -> ModuleSpec | None:
        if (folder := self._folders.get(name.partition(".")[0])) is None:
            return None
        spec = PathFinder.find_spec(name, path or [folder])
        if spec and spec.origin and spec.origin in self._texts and spec.origin.endswith(".py"):
            spec.loader = TextLoader(name, spec.origin, self._texts[spec.origin])
        if spec and spec.submodule_search_locations:  # Or a namespace would follow sys.path.
            spec.submodule_search_locations = list(spec.submodule_search_locations)
        return spec

    @contextlib.contextmanager
    def served(self) -> Iterator[None]:
        """Within the block, an import of one of them gets these."""
        sys.meta_path.insert(0, self)
        try:
            yield
        finally:
            sys.meta_path.remove(self)

    def forget(self) -> None:
        """Have them imported anew, and with them every plant's and controller's own file."""
        for name in list(sys.modules):
            if name.partition(".")[0] in self._folders or name.startswith(plugins.MODULE_PREFIX):
                del sys.modules[name]

    def forget_if_stale(self) -> None:
        """A notebook may hold one from before an edit, or one of that name from another folder."""
        now = {name: self._texts_of(name) for name in self._folders}
        if any(_LAST_TEXTS.get(n, own) != own or _is_another(n, own) for n, own in now.items()):
            self.forget()
        _LAST_TEXTS.update(now)

    def _texts_of(self, name: str) -> dict[str, bytes]:
        stem = str(Path(self._folders[name], name))
        starts = f"{stem}.", f"{stem}{os.sep}"
        return {path: text for path, text in self._texts.items() if path.startswith(starts)}


def _is_another(name: str, paths: Collection[str]) -> bool:
    file = getattr(sys.modules.get(name), "__file__", None)
    return file is not None and os.path.realpath(file) not in map(os.path.realpath, paths)
