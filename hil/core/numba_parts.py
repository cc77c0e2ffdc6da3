"""The private parts of Numba that the bench uses, and the check that the installed one has them.

Three more are behaviour, which no attribute shows: a dispatcher calls its `_cache`, `compile`
returns an entry point, and a record is passed by its `data`. `hil.core.kernels` tries the last two.
"""

import functools
from types import SimpleNamespace

import numba
import numba.np.arrayobj

from hil.core.errors import RunError
from hil.core.libraries import check_parts, check_version

_OF_THE_PACKAGE = (
    "core.bytecode.FunctionIdentity._unique_ids",
    "core.caching.FunctionCache",
    "core.callconv.CPUCallConv._get_return_status",
    "core.callconv.CPUCallConv.call_function",
    "core.callconv.CPUCallConv.get_function_type",
    "core.callconv.CPUCallConv.return_exc",
    "core.callconv.CPUCallConv.return_status_propagate",
    "core.codegen.JITCodeLibrary.get_pointer_to_function",
    "core.codegen.CPUCodeLibrary._finalize_final_module",
    "core.codegen.CPUCodeLibrary._optimize_final_module",
    "core.codegen.CodeLibrary.get_llvm_str",
    "core.codegen.CodeLibrary.has_dynamic_globals",
    "core.codegen.JITCPUCodegen.magic_tuple",
    "core.codegen.RuntimeLinker.PREFIX",
    "core.codegen.ll.llvm_version_info",
    "core.compiler.CompileResult._rebuild",
    "core.compiler.CompileResult._reduce",
    "core.compiler.Compiler.compile_extra",
    "core.cpu.CPUContext.get_executable",
    "core.dispatcher.Dispatcher",
    "core.entrypoints.init_all",
    "core.imputils.builtin_registry.functions",
    "core.runtime.rtsys.initialize",
    "core.serialize.dumps",
    "core.typing.Signature",
    "core.typing.templates.builtin_registry.attributes",
    "core.typing.templates.builtin_registry.functions",
    "core.typing.templates.make_overload_attribute_template",
    "core.typing.templates.make_overload_template",
    "extending._Intrinsic",
    "np.arrayobj.populate_array",
)
_OF_SAMPLES = (
    "Dispatcher._cache.load_overload",
    "Dispatcher._cache.save_overload",
    "Dispatcher._can_compile",
    "Dispatcher._compiler.pipeline_class",
    "Dispatcher.compile",
    "Dispatcher.locals",
    "Dispatcher.targetctx.codegen",
    "Dispatcher.targetdescr.options._nrt",
    "Dispatcher.targetoptions",
    "overload._jit_options",
    "overload._overload_func",
    "overload_attribute._attr",
    "overload_attribute._overload_func",
)


@functools.cache
def check() -> None:
    """Check that kernels can be compiled and cached with the installed Numba.

    Raises:
        RunError: They cannot.
    """
    version = numba.__version__
    check_version("numba", version)
    check_parts("numba", version, numba, *_OF_THE_PACKAGE)
    if numba.config.DISABLE_JIT:  # Then there are no dispatchers.
        return
    templates = numba.core.typing.templates
    samples = SimpleNamespace(
        Dispatcher=numba.njit(lambda: None),
        overload=templates.make_overload_template(len, len, {}, True, "never"),
        overload_attribute=templates.make_overload_attribute_template(numba.float64, "real", len),
    )
    check_parts("numba", version, samples, *_OF_SAMPLES)


def fits() -> bool:
    """Whether `check` passes."""
    try:
        check()
    except RunError:
        return False
    return True
