"""A function of one structure, compiled and loaded."""

from __future__ import annotations

import ctypes
from functools import lru_cache

from ocp.compile.native.generate import generate
from ocp.compile.native.library import LOCK, Library, runtime
from ocp.compile.native.structure import Structure
from ocp.compile.native.trace import Function, describe

LOADED_PROGRAMS = 256  # a solve uses about ten; the code of the least recently used is unloaded

_ADDRESS, _INTEGER = ctypes.c_void_p, ctypes.c_int64
# ctypes releases the GIL during calls through these.
_ASSIST = ctypes.CFUNCTYPE(None, _ADDRESS, _ADDRESS, _INTEGER, _ADDRESS)
_RUN = ctypes.CFUNCTYPE(None, _ADDRESS, _ADDRESS, _INTEGER, _ADDRESS, _INTEGER, _ADDRESS, *[_INTEGER] * 5)


class Program:
    """It holds no numbers and no work memory, so all instances and threads share it."""

    def __init__(self, structure: Structure, function: Function, arguments: int) -> None:
        with LOCK:
            shared = runtime()
        description = repr((structure, describe(function, arguments)))
        self._library = Library(description, lambda: generate(structure, function, arguments))
        self.run, self.assist = _RUN(shared.address("run")), _ASSIST(shared.address("assist"))
        self.stage = self._library.address("stage")
        facts = ctypes.cast(self._library.address("facts"), ctypes.POINTER(_INTEGER))
        self.stages: int = facts[0]
        self.work: int = facts[1]  # doubles of work memory
        self.operations: int = facts[2]  # on single elements in one step, besides the travel products
        self.columns: int = facts[3]  # of travel products in one step
        self.widths: list[int] = facts[5 : 5 + facts[4]]  # as in `trace.Trace`


program = lru_cache(LOADED_PROGRAMS)(Program)
