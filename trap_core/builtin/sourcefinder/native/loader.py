"""Find the kernels' object code on disk, or have it compiled, and link it into this process."""

import ctypes
import logging
import os
import subprocess
import sys
import threading
import zlib
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import llvmlite.binding as llvm

from trap_core.builtin.sourcefinder import kernels
from trap_core.builtin.sourcefinder.native.arguments import c_types, c_values, parameters_of

#: What a kernel gives in place of raising an exception, which only making an array can do.
FAILED = -1
#: The kernels of each object file. The files are compiled side by side, and the two fitters share most of their code.
PARTS = (
    ("blind:fit_all", "forced:force_all"),
    ("clipping:measure_cells", "peaks:scan", "islands:find_parts"),
)
_KERNELS = Path(kernels.__file__).parent
_BUILD = f"import sys; sys.path[:] = {{path!r}}; from {__package__}.build import main; main(sys.argv[1:])"
# The whole is optimised once at the end, and numba would optimise each function again in every caller.
_BUILD_SETTINGS = {"NUMBA_OPT": "0", "NUMBA_DISABLE_INTEL_SVML": "1", "NUMBA_DISABLE_JIT": "0"}

_log = logging.getLogger(__name__)
_lock = threading.Lock()


def load(function: Callable[..., Any]) -> Callable[..., Any]:
    """The compiled form of a kernel. It runs without the GIL."""
    with _lock:
        engine = _engine()
        if engine is None:
            from trap_core.builtin.sourcefinder.native.build import dispatcher

            return dispatcher(function)
        if not (address := engine.get_function_address(function.__name__)):
            raise LookupError(f"The kernel {function.__name__} is not listed in PARTS.")
    parameters = parameters_of(function)
    machine_code = ctypes.CFUNCTYPE(ctypes.c_ssize_t, *c_types(parameters))(address)

    def call(*arguments: Any) -> int:
        if (result := machine_code(*c_values(parameters, arguments))) == FAILED:
            raise MemoryError
        return int(result)

    return call


def this_machine() -> llvm.TargetMachine:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(*_processor(), opt=3, jit=True)


def source_digest() -> str:
    paths = sorted([*_KERNELS.glob("*.py"), *Path(__file__).parent.glob("*.py")])
    return f"{zlib.crc32(b''.join(path.read_bytes() for path in paths)):08x}"


def _processor() -> tuple[str, str]:
    try:
        return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        return llvm.get_host_cpu_name(), ""


@cache
def _engine() -> llvm.ExecutionEngine | None:
    """``None`` where the kernels have to be left to numba."""
    if os.name != "posix" or sys.maxsize < 2**32:
        return None
    # A cluster's nodes may share a folder and differ in their processors.
    machine = zlib.crc32(repr((llvm.get_process_triple(), _processor(), llvmlite.__version__)).encode())
    names = [f"kernels-{source_digest()}-{machine:08x}-{number}.bin" for number in range(len(PARTS))]
    if not all(objects := [_cached(name) for name in names]):
        _log.info("Compiling the source finder. This happens once; later runs start at once.")
        try:
            with ThreadPoolExecutor(len(PARTS)) as pool:
                objects = list(pool.map(_compiled, PARTS, names))
        except OSError as error:
            _log.warning(f"The source finder could not be compiled apart ({error}), so it starts more slowly.")
            return None
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), this_machine())
    for code in objects:
        engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return engine


def _compiled(part: tuple[str, ...], name: str) -> bytes:
    command = [sys.executable or "python", "-c", _BUILD.format(path=[*map(str, sys.path)])]
    command += [f"{kernels.__name__}.{each}" for each in part]
    # In a session of its own it is spared the first Ctrl-C, which lets a run finish its time step.
    built = subprocess.run(
        command, env=os.environ | _BUILD_SETTINGS, stdin=subprocess.DEVNULL, capture_output=True, start_new_session=True
    )
    if built.returncode or not built.stdout:
        raise OSError(built.stderr.decode(errors="replace").strip().rpartition("\n")[2] or "the compiler was stopped")
    for folder in _folders():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            (partial := folder / f"{name}.{os.getpid()}").write_bytes(_checksum(built.stdout) + built.stdout)
            partial.replace(folder / name)
            break
    return built.stdout


def _cached(name: str) -> bytes:
    """Empty if there is no whole copy."""
    for folder in _folders():
        with suppress(OSError):
            content = (folder / name).read_bytes()
            if content[:4] == _checksum(code := content[4:]):
                return code
    return b""


def _checksum(code: bytes) -> bytes:
    return zlib.crc32(code).to_bytes(4)


def _folders() -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen)
        return
    yield _KERNELS / "__pycache__"
    with suppress(RuntimeError):
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "trap"
