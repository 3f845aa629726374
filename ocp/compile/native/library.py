"""IR compiled for this processor and loaded into this process."""

from __future__ import annotations

import hashlib
import os
import threading
from collections.abc import Callable
from functools import cache as once
from pathlib import Path

import llvmlite
import llvmlite.binding as llvm

from ocp.compile import derivatives
from ocp.compile.native import cache
from ocp.compile.native.products import DECLARATIONS, product_code
from ocp.compile.native.runner import runner_code
from ocp.model import graph

# One thread compiles at a time, and a process is not forked in the middle of it.
LOCK = threading.RLock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=LOCK.acquire, after_in_parent=LOCK.release, after_in_child=LOCK.release)


class Library:
    """The code stays loaded for as long as this object lives."""

    def __init__(self, description: str, generate: Callable[[], str]) -> None:
        """The description must decide the IR, which is generated only if the cache lacks its code."""
        with LOCK:
            key = hashlib.sha256(repr((_version(), processor(), description)).encode()).hexdigest()
            code = cache.read(key)
            if code is None:
                code = object_code(generate(), _machine())
                cache.write(key, code)
            self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine())
            self._engine.add_object_file(llvm.ObjectFileRef.from_data(code))
            self._engine.finalize_object()

    def address(self, name: str) -> int:
        with LOCK:
            return self._engine.get_global_value_address(name)


@once
def runtime() -> Library:
    """The code that all models share. Call it with LOCK, before loading code that calls the travel products."""
    library = Library("runtime", lambda: product_code() + runner_code())
    for name in DECLARATIONS:
        llvm.add_symbol(name, library.address(name))
    return library


@once
def processor() -> tuple[str, str, str]:
    """Its triple, name and features."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot read them on every system
        features = ""
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), features


def object_code(text: str, machine: llvm.TargetMachine) -> bytes:
    """The IR is already vectorised and free of repeated work, so LLVM only lifts variables and tidies branches."""
    with llvm.parse_assembly(text) as module:
        module.triple, module.data_layout = machine.triple, str(machine.target_data)
        module.verify()
        passes = llvm.create_new_module_pass_manager()
        passes.add_sroa_pass()
        passes.add_simplify_cfg_pass()
        passes.run(module, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options()))
        return machine.emit_object(module)


def _machine() -> llvm.TargetMachine:
    """A new one each time, since an engine takes ownership of its own."""
    triple, name, features = processor()
    return llvm.Target.from_triple(triple).create_target_machine(name, features, opt=1, jit=True)


@once
def _version() -> tuple[str, str]:
    """Of llvmlite, and of the source that generates the code."""
    sources = [*sorted(Path(__file__).parent.glob("*.py")), Path(derivatives.__file__), Path(graph.__file__)]
    return llvmlite.__version__, hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()
