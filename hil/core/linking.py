"""Compiles a helper only as far as its callers need it.

Numba optimises each function with all that it calls, and makes machine code of it. A helper is only
ever linked into a kernel, where both are done again. They would be a quarter of a first compile.
"""

from typing import Any

import numba


class LinkOnly(numba.core.compiler.Compiler):  # type: ignore[misc]
    """A `pipeline_class` for a function that Python never calls, and that never calls Python."""

    def compile_extra(self, function: Any) -> Any:
        state = self.state
        state.library = library = state.targetctx.codegen().create_library(function.__qualname__)
        library._optimize_final_module = lambda: None
        library._finalize_final_module = lambda: setattr(library, "_finalized", True)
        # The context is this function's own copy. Its entry point serves only as a key.
        state.targetctx.get_executable = lambda *_: object().__sizeof__
        return super().compile_extra(function)
