"""Compiling passages with llvmlite. Importing this takes a tenth of a second, and raises
ImportError or OSError where machine code cannot run."""

import mmap
import sys
import weakref
from collections.abc import Iterable
from typing import Any

from llvmlite import binding as llvm

from nsfd._base.native import core
from nsfd._compile.machine.functions import write_function

_ROOM_TO_COMPILE = 256 << 20  # bytes of address space


def _require_executable_memory() -> None:
    """LLVM writes its code and then makes it executable. It does not report a refusal of that, and
    it ends the process if memory is out. So both are tried first."""
    llvm.check_jit_execution()
    if sys.platform == "linux":
        protection = mmap.PROT_READ | mmap.PROT_WRITE | mmap.PROT_EXEC
        mmap.mmap(-1, _ROOM_TO_COMPILE, mmap.MAP_PRIVATE, protection).close()


def _target_machine() -> Any:
    """For this processor, or for the plainest one if the interpreter keeps to the baseline."""
    target = llvm.Target.from_triple(llvm.get_process_triple())
    if core.INSTRUCTION_SET == "baseline":
        return target.create_target_machine(opt=2, jit=True)
    features = llvm.get_host_cpu_features().flatten()
    return target.create_target_machine(llvm.get_host_cpu_name(), features, opt=2, jit=True)


class _Code:
    """The memory of some functions, which is freed with this object."""

    def __init__(self, text: str):
        _require_executable_memory()
        with llvm.create_context() as context, llvm.parse_assembly(text, context) as module:
            module.triple = llvm.get_process_triple()
            self._engine = llvm.create_mcjit_compiler(module, _target_machine())
            try:
                self._engine.finalize_object()
            finally:
                self._engine.remove_module(module)
        # At exit a thread may still be running the code.
        weakref.finalize(self, self._engine.close).atexit = False

    def address_of(self, name: str) -> int:
        return int(self._engine.get_function_address(name))


def compile_passages(passages: core.Passages, chosen: Iterable[int]) -> None:
    functions = {passage: write_function(passages, passage) for passage in chosen}
    declarations = {line for function in functions.values() for line in function.declarations}
    code = _Code("\n".join([*sorted(declarations), *(f.text for f in functions.values())]))
    for passage, function in functions.items():
        passages.install(passage, code.address_of(function.name), code)


llvm.initialize_native_target()
llvm.initialize_native_asmprinter()
