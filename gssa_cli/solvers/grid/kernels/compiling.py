"""Compiling the kernels with Numba, and the small routines that they all use."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba
from llvmlite import binding as llvm
from llvmlite import ir
from numba.extending import intrinsic

from gssa_cli.numerics import Array

Function = TypeVar("Function", bound=Callable[..., Any])

# NaN for a division by zero, no counting of references, and no code for calls from Python.
OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
OPTIONS["_dbg_optnone"] = True  # Numba would optimize each routine again with every one that calls it


def routine(function: Function) -> Function:
    """Marks a kernel, or a part of one."""
    return numba.njit(**OPTIONS)(function)


def inlined(function: Function) -> Function:
    """Marks a part that is written into its caller, since a chain of routines takes long to compile."""
    return numba.njit(inline="always", **OPTIONS)(function)


def assembly_of(kernel: Any, arguments: tuple) -> str:
    """Gives a function `run`, which reads arguments of these types from memory and calls the kernel."""
    kind = numba.typeof(arguments)
    kernel.compile(tuple(kind))
    compiled, caller = kernel.overloads[tuple(kind)], ir.Module()
    caller.triple = llvm.get_process_triple()
    context, returned = compiled.target_context, compiled.signature.return_type
    signature = ir.FunctionType(ir.IntType(64), [context.get_value_type(kind).as_pointer()])
    builder = ir.IRBuilder(ir.Function(caller, signature, "run").append_basic_block())
    given = builder.load(builder.function.args[0])
    values = [builder.extract_value(given, position) for position in range(len(kind))]
    callee = context.declare_function(caller, compiled.fndesc)
    _, result = context.call_conv.call_function(builder, callee, returned, tuple(kind), values)
    builder.ret(result if returned == numba.int64 else signature.return_type(0))
    text = compiled.library.get_llvm_str().replace("optnone", "").replace("noinline", "nounwind")
    module = llvm.parse_assembly(text)
    module.link_in(llvm.parse_assembly(str(caller)))
    return _optimized(module)


def _optimized(module: Any) -> str:
    """Optimizes a kernel as a whole, so that its parts are passed only the arguments that they use."""
    for position, function in enumerate(module.functions):
        if not function.is_declaration and function.name != "run":
            # Numba's names spell out every type. LLVM would cut short the labels that it makes of them.
            function.linkage, function.name = "internal", f"part{position}"
    machine = llvm.Target.from_triple(module.triple).create_target_machine(llvm.get_host_cpu_name())
    passes = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(speed_level=3))
    passes.getModulePassManager().run(module, passes)
    return str(module)


@intrinsic
def call(_: Any, address: Any, registers: Any) -> Any:
    """`call(address, x)` runs one of the model's formulas on the registers."""

    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        numbers = context.make_array(signature.args[1])(context, builder, arguments[1]).data
        pointer = ir.FunctionType(ir.VoidType(), [numbers.type]).as_pointer()
        builder.call(builder.inttoptr(arguments[0], pointer), [numbers])
        return context.get_dummy_value()

    return numba.void(address, registers), write


@intrinsic
def flat(_: Any, table: Any) -> Any:
    """`flat(table)[k]` is a table's k-th entry. `reshape` would need Numba's own library at run time."""

    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return context.make_array(table)(context, builder, arguments[0]).data

    return numba.types.CPointer(table.dtype)(table), write


@routine
def copy(source: Array, first: int, target: Array, place: int, count: int) -> None:
    for k in range(count):
        target[place + k] = source[first + k]


@routine
def fill(target: Array, first: int, count: int, value: float) -> None:
    for k in range(count):
        target[first + k] = value


@numba.njit(fastmath={"reassoc"}, **OPTIONS)
def dot(first: Array, second: Array, count: int) -> float:
    total = 0.0
    for k in range(count):
        total += first[k] * second[k]
    return total


@routine
def are_finite(x: Array, first: int, count: int) -> bool:
    total = 0.0
    for k in range(count):
        total += x[first + k]
    return total - total == 0


@routine
def apply_to_rows(address: int, x: Array, inputs: Array, values: Array) -> None:
    """Runs a function whose registers begin with its inputs, and then its values, for each row."""
    for row in range(len(inputs)):
        copy(inputs[row], 0, x, 0, inputs.shape[1])
        call(address, x)
        copy(x, inputs.shape[1], values[row], 0, values.shape[1])
