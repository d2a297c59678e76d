"""A small array machine, on which every simulation and expectation runs.

A model and a policy are written as a `Program`: a list of numbered instructions, such as "multiply these rows
of memory". One compiled interpreter runs any program on 32 points at a time, outside Python's interpreter
lock. So nothing is compiled for a model, and no text of a model ever becomes code.
"""

from gssa_cli.numerics.machine.executable import Executable, as_table, cached
from gssa_cli.numerics.machine.forward import derivatives
from gssa_cli.numerics.machine.instructions import Op
from gssa_cli.numerics.machine.program import Program, Rows, Section, Source

__all__ = ["Executable", "Op", "Program", "Rows", "Section", "Source", "as_table", "cached", "derivatives"]
