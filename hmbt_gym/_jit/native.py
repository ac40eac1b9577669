"""From a Python function to machine code.

Each kernel becomes one object file that holds all its helpers, and is always run from that file. So the process that
compiles it computes the same bits as those that load it, whatever else they have compiled.
"""

import sys
import threading
from collections.abc import Callable
from functools import cache as once
from types import FunctionType
from typing import Any

import llvmlite.binding as llvm
import numba

from hmbt_gym._jit import cache, shortcut
from hmbt_gym._jit.arguments import Kind, unpacker
from hmbt_gym.utils.checks import InputError

_ENTRY = "hmbt_entry"
# Those of numba's settings that change the code that it makes, apart from the processor's name and features.
_SETTINGS = (
    *("BOUNDSCHECK", "DEBUGINFO_DEFAULT", "DEBUG_JIT", "DEBUG_NRT", "ENABLE_PROFILING", "EXTEND_VARIABLE_LIFETIMES"),
    *("OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DISABLE_INTEL_SVML", "LLVM_REFPRUNE_PASS", "LLVM_REFPRUNE_FLAGS"),
)
_OPTIONS = {"error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz", "arcp", "nnan"}}
_LOCK = threading.RLock()
_engines: list[Any] = []  # they own the loaded code
_compiled_under: set[str] = set()  # the settings of the helpers that this process holds


def helper(function: Callable[..., Any]) -> Any:
    """Compile a function that stages call. It must not allocate: counting references would make threads wait."""
    return numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS, **shortcut.OPTIONS)(function)


def view(function: Callable[..., Any]) -> Any:
    """A helper that returns a part of an array. Without counted references, only its caller's own code may do that."""
    return numba.njit(inline="always", **_OPTIONS, **shortcut.OPTIONS)(function)


@once
def _processor() -> tuple[str, str, str]:
    """(triple, name, features), as numba's settings choose them."""
    name, features = numba.config.CPU_NAME, numba.config.CPU_FEATURES
    if features is None:
        found = llvm.get_host_cpu_features()
        found.update({} if numba.config.ENABLE_AVX else {key: False for key in found if key.startswith("avx")})
        features = found.flatten()
    return llvm.get_process_triple(), llvm.get_host_cpu_name() if name is None else name, features


def _settings() -> str:
    return repr([getattr(numba.config, name, None) for name in _SETTINGS])


def _machine() -> Any:
    triple, name, features = _processor()
    relocation = "static" if triple.startswith("x86") else "default"
    return llvm.Target.from_triple(triple).create_target_machine(name, features, 3, relocation, "jitdefault", jit=True)


@once
def _announce() -> None:
    if sys.stderr is not None and sys.stderr.isatty():
        print("hmbt-gym is compiling its kernels. This takes up to a minute, once.", file=sys.stderr, flush=True)


def hmbt_entry(address: int, e: int, slot: int) -> None:
    body(e, slot, *unpack(address))  # type: ignore[name-defined]  # noqa: F821


def _compile(function: Callable[..., None], kinds: tuple[Kind, ...]) -> bytes:
    _announce()
    entry = helper(FunctionType(hmbt_entry.__code__, globals() | {"body": helper(function), "unpack": unpacker(kinds)}))
    entry.compile(signature := (numba.int64,) * 3)
    module, machine = llvm.parse_assembly(entry.inspect_llvm(signature)), _machine()
    for symbol in (*module.functions, *module.global_variables):
        if symbol.is_function and _ENTRY in symbol.name:
            symbol.name = _ENTRY
        elif not symbol.is_declaration:
            symbol.linkage = "internal"
    # Some of numba's loops take a shape that can be vectorised only after a first round.
    for last in (False, True):
        tuning = llvm.create_pipeline_tuning_options(speed_level=3)
        tuning.loop_vectorization = tuning.loop_interleaving = tuning.loop_unrolling = last
        tuning.slp_vectorization = False
        passes = llvm.create_pass_builder(machine, tuning)
        passes.getModulePassManager().run(module, passes)
    return machine.emit_object(module)


@once
def _start_runtime() -> None:
    """Code that counts references calls numba's runtime, which the first compiled function makes known to LLVM."""
    if not shortcut.OPTIONS:
        numba.njit(lambda: None)()


@once
def address_of(function: Callable[..., None], kinds: tuple[Kind, ...]) -> int:
    """The address of `status f(result, error, arguments, e, slot)`, which calls `function`."""
    if numba.config.DISABLE_JIT:
        raise InputError(
            "hmbt-gym's kernels use vector instructions, so they cannot run as Python. Unset NUMBA_DISABLE_JIT."
        )
    with _LOCK:
        versions = numba.__version__, llvm.llvm_version_info, sys.version_info[:2], *shortcut.OPTIONS
        settings = _settings()
        name = f"{function.__name__}-{cache.fingerprint(function, kinds, versions, settings, _processor())}"
        code = cache.load(name)
        if code is None:
            code = _compile(function, kinds)
            _compiled_under.update((settings, _settings()))  # compiling reads the environment's variables anew
            if len(_compiled_under) == 1:
                cache.store(name, code)
        _start_runtime()
        engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine())
        engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        engine.finalize_object()
        _engines.append(engine)
        return engine.get_function_address(_ENTRY)
