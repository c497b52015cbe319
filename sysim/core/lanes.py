"""Sixteen float32 values handled as one, inside compiled code.

Numba vectorises long loops only, but a cell has a handful of subbands, and a user a few dozen
macro cells. LLVM lowers these vectors to whatever the processor offers, with the same result
everywhere, except that `multiply_add` rounds once where the processor can fuse it.
"""

import math
import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numpy.typing import DTypeLike

from sysim.core._jit import call_llvm, instruction, machine_type
from sysim.core._types import Array

WIDTH = 16
_LINE_BYTES = 64
_VECTOR = ir.VectorType(ir.FloatType(), WIDTH)
_DOUBLES = ir.VectorType(ir.DoubleType(), WIDTH)
_INTEGERS = ir.VectorType(ir.IntType(32), WIDTH)
_HALVES = ir.VectorType(ir.IntType(16), WIDTH)
_SQRT_HALF_BITS = 0x3F3504F3
_INDEX = ir.IntType(32)
_BYTES = ir.IntType(8).as_pointer()
_LANES = machine_type(
    "sysim.lanes",
    _VECTOR,
    {
        operator.add: "fadd",
        operator.sub: "fsub",
        operator.mul: "fmul",
        operator.truediv: "fdiv",
    },
)


def padded(count: int) -> int:
    """A number of values, rounded up to whole lanes."""
    return -(-count // WIDTH) * WIDTH


def aligned_zeros(*shape: int, dtype: DTypeLike = np.float32) -> Array:
    """An array that starts on a cache line, so that no lanes straddle two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + _LINE_BYTES, np.uint8)
    skip = -raw.ctypes.data % _LINE_BYTES
    return raw[skip : skip + size].view(dtype).reshape(shape)


def aligned_copy(array: Array, rows: int = 0) -> Array:
    """A copy that starts on a cache line, with zero rows added if it has fewer than `rows`."""
    copy = aligned_zeros(max(len(array), rows), *array.shape[1:], dtype=array.dtype)
    copy[: len(array)] = array
    return copy


def _shuffle(builder: Any, vector: Any, order: list[int]) -> Any:
    mask = ir.Constant(ir.VectorType(_INDEX, len(order)), order)
    return builder.shuffle_vector(vector, vector, mask)


def _address(builder: Any, array: Any, at: Any) -> Any:
    return builder.bitcast(builder.gep(array, [at]), _VECTOR.as_pointer())


@instruction(_LANES, np.ndarray, np.int64)
def load(builder: Any, array: Any, at: Any) -> Any:
    """The lanes from flat index `at` of a contiguous float32 array."""
    return builder.load(_address(builder, array, at), align=4)


@instruction(None, np.ndarray, np.int64, _LANES)
def store(builder: Any, array: Any, at: Any, lanes: Any) -> None:
    """Write the lanes from flat index `at` of a contiguous float32 array."""
    builder.store(lanes, _address(builder, array, at), align=4)


@instruction(None, np.ndarray, np.int64, np.float64, _LANES)
def add_widened(builder: Any, array: Any, at: Any, factor: Any, lanes: Any) -> None:
    """Add `factor` times the lanes, in double precision, to a float64 array from `at` on."""
    address = builder.bitcast(builder.gep(array, [at]), _DOUBLES.as_pointer())
    first = builder.insert_element(ir.Constant(_DOUBLES, None), factor, _INDEX(0))
    added = builder.fmul(_shuffle(builder, first, [0] * WIDTH), builder.fpext(lanes, _DOUBLES))
    builder.store(builder.fadd(builder.load(address, align=8), added), address, align=8)


@instruction(None, np.ndarray, np.int64)
def prefetch(builder: Any, array: Any, at: Any) -> None:
    """Start fetching what is at flat index `at` of any array into the processor's cache."""
    address = builder.bitcast(_address(builder, array, at), _BYTES)
    read, keep, data = _INDEX(0), _INDEX(3), _INDEX(1)
    call_llvm(builder, "llvm.prefetch.p0", address, read, keep, data)


@instruction(_LANES, np.float32)
def spread(builder: Any, value: Any) -> Any:
    """One number in every lane."""
    first = builder.insert_element(ir.Constant(_VECTOR, None), value, _INDEX(0))
    return _shuffle(builder, first, [0] * WIDTH)


@instruction(np.float64, _LANES)
def total(builder: Any, lanes: Any) -> Any:
    """The sum of the lanes, in a fixed order."""
    half = WIDTH // 2
    while half:
        low, high = list(range(half)), list(range(half, 2 * half))
        lanes = builder.fadd(_shuffle(builder, lanes, low), _shuffle(builder, lanes, high))
        half //= 2
    return builder.fpext(builder.extract_element(lanes, _INDEX(0)), ir.DoubleType())


def _selector(comparison: str) -> Any:
    @instruction(_LANES, _LANES, _LANES, _LANES, _LANES)
    def select(builder: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
        return builder.select(builder.fcmp_ordered(comparison, left, right), then, otherwise)

    return select


if_greater, if_equal = _selector(">"), _selector("==")


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    """Call one of LLVM's own functions."""
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    declared = builder.module.globals.get(name) or ir.Function(builder.module, kind, name)
    return builder.call(declared, arguments)


def _integers(value: int) -> Any:
    return ir.Constant(_INTEGERS, [value] * WIDTH)


def _in_each_lane(name: str) -> Any:
    @instruction(_LANES, _LANES)
    def apply(builder: Any, lanes: Any) -> Any:
        return _call(builder, f"llvm.{name}.v{WIDTH}f32", _VECTOR, lanes)

    return apply


absolute, rounded, square_root = map(_in_each_lane, ("fabs", "rint", "sqrt"))


@instruction(_LANES, _LANES, _LANES, _LANES)
def multiply_add(builder: Any, left: Any, right: Any, added: Any) -> Any:
    """left * right + added."""
    return _call(builder, f"llvm.fmuladd.v{WIDTH}f32", _VECTOR, left, right, added)


@instruction(_LANES, _LANES, _LANES)
def with_sign(builder: Any, magnitude: Any, sign: Any) -> Any:
    """The magnitudes of the first lanes, with the signs of the second."""
    return _call(builder, f"llvm.copysign.v{WIDTH}f32", _VECTOR, magnitude, sign)


@instruction(_LANES, _LANES, _LANES)
def larger(builder: Any, left: Any, right: Any) -> Any:
    """The larger of each pair, or `right` where either is NaN."""
    return builder.select(builder.fcmp_ordered(">", left, right), left, right)


@instruction(_LANES, _LANES, _LANES)
def smaller(builder: Any, left: Any, right: Any) -> Any:
    """The smaller of each pair, or `right` where either is NaN."""
    return builder.select(builder.fcmp_ordered("<", left, right), left, right)


@instruction(_LANES, _LANES)
def exponent(builder: Any, lanes: Any) -> Any:
    """For positive x, the whole number e that brings x / 2^e within a factor sqrt(2) of 1."""
    bits = builder.sub(builder.bitcast(lanes, _INTEGERS), _integers(_SQRT_HALF_BITS))
    return builder.sitofp(builder.ashr(bits, _integers(23)), _VECTOR)


@instruction(_LANES, np.int64, np.ndarray, np.int64)
def wrapped_difference(builder: Any, value: Any, array: Any, at: Any) -> Any:
    """`value` less the 32-bit integers stored from `at`, modulo 2^32, from -2^31 to 2^31."""
    first = builder.insert_element(_integers(0), builder.trunc(value, _INDEX), _INDEX(0))
    stored = builder.bitcast(builder.load(_address(builder, array, at), align=4), _INTEGERS)
    return builder.sitofp(builder.sub(_shuffle(builder, first, [0] * WIDTH), stored), _VECTOR)


@instruction(_LANES, _LANES)
def mantissa(builder: Any, lanes: Any) -> Any:
    """For positive x, x / 2^e with the e of `exponent`."""
    bits = builder.bitcast(lanes, _INTEGERS)
    octaves = builder.and_(builder.sub(bits, _integers(_SQRT_HALF_BITS)), _integers(-1 << 23))
    return builder.bitcast(builder.sub(bits, octaves), _VECTOR)


@instruction(_LANES, _LANES)
def power_of_two(builder: Any, whole: Any) -> Any:
    """2^e for whole numbers e from -126 to 127, and 0 for -127."""
    biased = builder.add(builder.fptosi(whole, _INTEGERS), _integers(127))
    return builder.bitcast(builder.shl(biased, _integers(23)), _VECTOR)


@instruction(np.int64, _LANES, _LANES)
def reaching(builder: Any, lanes: Any, level: Any) -> Any:
    """A bit for each lane, the first lowest, that is set where the lane is at least `level`."""
    bits = builder.bitcast(builder.fcmp_ordered(">=", lanes, level), ir.IntType(WIDTH))
    return builder.zext(bits, ir.IntType(64))


@instruction(np.int64, np.int64)
def count_bits(builder: Any, bits: Any) -> Any:
    """How many bits are set."""
    return builder.ctpop(bits)


@instruction(np.int64, np.int64)
def lowest_bit(builder: Any, bits: Any) -> Any:
    """The place of the lowest bit that is set."""
    return builder.cttz(bits, ir.IntType(1)(0))


@instruction(None, np.ndarray, np.int64, _LANES)
def store_halves(builder: Any, array: Any, at: Any, lanes: Any) -> None:
    """Write the lanes to a uint16 array, rounded to their upper halves: bfloat16, within 0.4%."""
    bits = builder.add(builder.bitcast(lanes, _INTEGERS), _integers(0x8000))
    halves = builder.trunc(builder.lshr(bits, _integers(16)), _HALVES)
    builder.store(halves, builder.bitcast(builder.gep(array, [at]), _HALVES.as_pointer()), align=2)


@instruction(_LANES, np.ndarray, np.int64)
def load_halves(builder: Any, array: Any, at: Any) -> Any:
    """The lanes that `store_halves` wrote."""
    halves = builder.load(builder.bitcast(builder.gep(array, [at]), _HALVES.as_pointer()), align=2)
    return builder.bitcast(builder.shl(builder.zext(halves, _INTEGERS), _integers(16)), _VECTOR)
