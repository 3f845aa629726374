"""Kernels in machine code, generated from a model's graph by LLVM. The modules, in the order of the work:

structure.py   parts the equations into their structure, which decides the code, and their numbers
trace.py       a whole Runge-Kutta step as one graph
schedule.py    orders that graph into stages and loops, and gathers its travel products
geometry.py    the vector width, and how the regions are cut into chunks
memory.py      a place for each value that outlives its loop
generate.py    writes the stages as LLVM IR, with ir.py and elementwise.py
products.py    the travel products: the layouts of a matrix, and their code
runner.py      the native loop over steps and stages, and how two threads share a stage
library.py     compiles and loads IR, with cache.py
program.py     a compiled function
threads.py     runs it over a batch
kernels.py     `NativeKernels`
"""

from ocp.compile.native.kernels import NativeKernels

__all__ = ["NativeKernels"]
