"""Compile kernels to machine code in memory, with LLVM through llvmlite.

A town's kernels take some tenths of a second. So there is no cache on disk that could be damaged.
"""

from __future__ import annotations

import ctypes
import threading
from collections.abc import Callable, Iterable
from functools import cache
from typing import Any, NamedTuple

from .kernel import Kernel
from .llvm_ir import ADD_PRODUCTS, RUN_BATCHES, NotCompilable, kernel_text

_lock = threading.Lock()


class Runtime(NamedTuple):
    """The machine code that every program needs; see `llvm_ir.py`."""

    run_batches: Callable[[int, int, int], None]
    add_products: int
    """Its address."""
    engine: Any
    """The owner of the code."""


@cache
def runtime() -> Runtime | str:
    """The runtime, or else the reason why this machine cannot make any machine code."""
    try:
        engine = _compiled(RUN_BATCHES + ADD_PRODUCTS)
    except (ImportError, OSError, RuntimeError) as error:
        return f"{type(error).__name__}: {error}"
    signature = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_int64)
    run_batches = signature(engine.get_function_address("run_batches"))
    return Runtime(run_batches, engine.get_function_address("add_products"), engine)


def compile_kernels(variants: Iterable[tuple[Kernel, bool]]) -> None:
    """Fill in the `addresses` of kernels, without or with their partial derivatives.

    An address is `None` where only the interpreter can evaluate the kernel.
    """
    with _lock:
        names: dict[str, tuple[Kernel, bool]] = {}
        definitions, declarations = [], set()
        for kernel, with_partials in dict.fromkeys(variants):
            if with_partials in kernel.addresses:
                continue
            name = f"kernel{len(names)}"
            try:
                text = kernel_text(name, kernel.variant(with_partials), kernel.lanes)
                # LLVM would end the process at a function that it cannot find.
                if not all(map(_llvm().address_of_symbol, text.c_functions)):
                    raise NotCompilable
            except NotCompilable:
                kernel.addresses[with_partials] = None
                continue
            names[name] = kernel, with_partials
            definitions.append(text.definition)
            declarations |= text.declarations
        if names:
            engine = _compiled("\n".join([*declarations, *definitions]))
            for name, (kernel, with_partials) in names.items():
                kernel.addresses[with_partials] = engine.get_function_address(name), engine


@cache
def _llvm() -> Any:
    """llvmlite's binding. It is loaded late, since a small model does not need it."""
    from llvmlite import binding

    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    binding.check_jit_execution()
    return binding


def _compiled(text: str) -> Any:
    """An execution engine with the functions of some IR, compiled for this processor."""
    llvm = _llvm()
    machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(
        cpu=llvm.get_host_cpu_name(),
        features=llvm.get_host_cpu_features().flatten(),
        opt=1,  # higher levels take longer, and find nothing to improve in such plain loops
        jit=True,
    )
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(text), machine)
    engine.finalize_object()
    return engine
