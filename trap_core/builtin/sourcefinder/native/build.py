"""Compile kernels. As a program, it prints the object code of those that are named as ``module:function``."""

import ctypes
import gc
import pkgutil
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cache
from itertools import count
from typing import Any

import llvmlite.binding as llvm
import numba
from numba.extending import register_jitable

from trap_core.builtin.sourcefinder.kernels import jit
from trap_core.builtin.sourcefinder.native import loader
from trap_core.builtin.sourcefinder.native.arguments import Array, Parameter, Record, c_types, parameters_of

# Sums may be reordered, so that they vectorise. NaN keeps its meaning, since it marks blank pixels.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"reassoc", "contract", "arcp", "nsz"}}
_TYPES: dict[type, Any] = {
    ctypes.c_void_p: numba.types.voidptr,
    ctypes.c_ssize_t: numba.intp,
    ctypes.c_double: numba.float64,
}
#: All that kernels need of numba's runtime. An array's memory follows a header with its count of references
#: and, in the fourth word, its address. No array leaves its thread, so the counts need no atomic operations.
_RUNTIME = """
declare ptr @malloc(i64)
declare void @free(ptr)

define ptr @NRT_MemInfo_alloc_aligned(i64 %size, i32 %alignment) {
  %total = add i64 %size, 48
  %header = call ptr @malloc(i64 %total)
  %failed = icmp eq ptr %header, null
  br i1 %failed, label %done, label %fill
fill:
  store i64 1, ptr %header
  %fourth = getelementptr i64, ptr %header, i64 3
  %data = getelementptr i8, ptr %header, i64 48
  store ptr %data, ptr %fourth
  br label %done
done:
  ret ptr %header
}

define void @NRT_incref(ptr %header) noinline {
  %unowned = icmp eq ptr %header, null
  br i1 %unowned, label %done, label %count
count:
  %before = load i64, ptr %header
  %after = add i64 %before, 1
  store i64 %after, ptr %header
  br label %done
done:
  ret void
}

define void @NRT_decref(ptr %header) noinline {
  %unowned = icmp eq ptr %header, null
  br i1 %unowned, label %done, label %count
count:
  %before = load i64, ptr %header
  %after = sub i64 %before, 1
  store i64 %after, ptr %header
  %last = icmp eq i64 %after, 0
  br i1 %last, label %release, label %done
release:
  call void @free(ptr %header)
  br label %done
done:
  ret void
}
"""


def optimised(functions: Sequence[Callable[..., Any]]) -> llvm.ModuleRef:
    """A module with a C function of the same name for each, which gives ``loader.FAILED`` if that raises."""
    _register_helpers()
    module, names = llvm.parse_assembly(_RUNTIME), set()
    for function in functions:
        entry = _entry(function)
        own = llvm.parse_assembly(entry.inspect_llvm())
        own.get_function(entry.native_name).name = function.__name__
        names.add(function.__name__)
        for each in (*own.functions, *own.global_variables):
            if not (each.is_declaration or each.name in names):
                each.linkage = "linkonce_odr"
        module.link_in(own)
    for each in (*module.functions, *module.global_variables):
        if not (each.is_declaration or each.name in names):
            each.linkage = "internal"
    # Inlining them here costs less than having numba do it again at each level of calls.
    marks = [f"{len(each.__name__)}{each.__name__}B" for each, options in jit.HELPERS.items() if options]
    for each in module.functions:
        if any(mark in each.name for mark in marks):
            each.add_function_attribute("alwaysinline")
    tuning = llvm.create_pipeline_tuning_options(speed_level=3)
    # Interleaving would leave the whole of a short loop to its scalar remainder.
    tuning.loop_vectorization, tuning.slp_vectorization, tuning.loop_interleaving = True, True, False
    passes = llvm.create_pass_builder(loader.this_machine(), tuning)
    passes.getModulePassManager().run(module, passes)
    return module


def dispatcher(function: Callable[..., Any]) -> Callable[..., Any]:
    """The kernel as numba itself runs it, which costs a third of a second at every start."""
    _register_helpers()
    # numba would not notice a change in another file than the kernel's own.
    function.__qualname__ += f"_{loader.source_digest()}"
    compiled = numba.njit(nogil=True, **_OPTIONS)(function)
    # It fails if neither the installation nor the user's cache folder can be written to.
    with suppress(RuntimeError):
        compiled.enable_caching()
    return compiled  # type: ignore[no-any-return]


def _register_helpers() -> None:
    for helper, options in jit.HELPERS.items():
        _register(helper, **options)


@cache
def _register(function: Callable[..., Any], **options: bool) -> None:
    register_jitable(no_cfunc_wrapper=True, **_OPTIONS, **options)(function)


def _entry(function: Callable[..., Any]) -> Any:
    _register(function)
    parameters, scope = parameters_of(function), {"kernel": function, "carray": numba.carray, "types": numba.types}
    types = [_TYPES[each] for each in c_types(parameters)]
    call = f"kernel({_assembled(parameters, (f'a{n}' for n in count()), scope)})"
    result = f"return {call}" if function.__annotations__["return"] is int else f"{call}; return 0"
    arguments = ", ".join(f"a{n}" for n in range(len(types)))
    exec(f"def entry({arguments}):\n  try: {result}\n  except Exception: return {loader.FAILED}", scope)
    return numba.cfunc(numba.intp(*types))(scope["entry"])


def _assembled(parameters: Sequence[Parameter], names: Iterator[str], scope: dict[str, Any]) -> str:
    """The source code that makes these parameters from a C function's arguments."""
    parts = []
    for each in parameters:
        if isinstance(each, Array):
            address, shape = next(names), "".join(f"{next(names)}, " for _ in range(each.ndim))
            parts.append(f"carray({address}, ({shape}), types.{each.dtype})")
        elif isinstance(each, Record):
            scope[each.constructor.__name__] = each.constructor
            parts.append(f"{each.constructor.__name__}({_assembled(each.fields, names, scope)})")
        else:
            parts.append(next(names))
    return ", ".join(parts)


def main(names: Sequence[str]) -> None:
    # The process is short, and would spend a tenth of its time collecting.
    gc.disable()
    module = optimised([pkgutil.resolve_name(name).__wrapped__ for name in names])
    process = ctypes.CDLL(None)
    needed = (each.name for each in module.functions if each.is_declaration and not each.name.startswith("llvm."))
    if missing := [name for name in needed if not hasattr(process, name)]:
        raise SystemExit(f"the kernels need {', '.join(missing)} from numba {numba.__version__}")
    sys.stdout.buffer.write(loader.this_machine().emit_object(module))
