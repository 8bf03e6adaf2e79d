"""The exponential in vector code, since the C library's does not vectorise."""

import math
from functools import cache, reduce
from typing import Any

import numpy as np
from llvmlite import ir
from numpy.polynomial import Chebyshev, Polynomial
from scipy.special import exprel

from bayeswarp.base.private_names import private
from bayeswarp.ops.vector.lanes import VECTOR, WIDTH, Lanes, call

_INTEGERS = ir.VectorType(ir.IntType(64), WIDTH)
_MANTISSA_BITS = 52
# A floor on the power keeps products out of the subnormal range, where arithmetic is slow.
_DEEPEST = 200.0


def _table_bits() -> int:
    """AVX-512 looks up one of 16 doubles in one instruction, which shortens the polynomial."""
    codegen = private("numba.core.registry:cpu_target.target_context.codegen")
    try:
        return 4 if "+avx512f" in codegen().magic_tuple()[2].split(",") else 0
    except (AttributeError, IndexError, TypeError):  # any processor can do without the table
        return 0


@cache
def _coefficients(table_bits: int) -> list[Any]:
    """Of 2**x between table entries. Fitting (2**x - 1) / x makes the value at zero exactly one."""
    reach = 0.5 ** (table_bits + 1)
    slope = Chebyshev.interpolate(
        lambda x: math.log(2) * exprel(math.log(2) * x), 4 if table_bits else 8, [-reach, reach]
    )
    return [*slope.convert(kind=Polynomial).coef.tolist()[::-1], 1.0]


def _bits(lanes: Lanes) -> Any:
    return lanes.builder.bitcast(lanes.value, _INTEGERS)


def _floored(power: Lanes) -> Lanes:
    """Positive doubles order as their bits do, and the integer units are idle."""
    builder = power.builder
    depth, limit = _bits(-power), builder.bitcast(VECTOR([_DEEPEST] * WIDTH), _INTEGERS)
    least = builder.select(builder.icmp_signed("<", depth, limit), depth, limit)
    return -Lanes(builder, builder.bitcast(least, VECTOR))


def _power_of_two(rounded: Lanes, table_bits: int) -> Lanes:
    """2**(n / 2**table_bits), for the integer n in the low bits of `rounded`."""
    builder, shift = rounded.builder, _MANTISSA_BITS - table_bits
    entry = VECTOR([1.0] * WIDTH)
    if table_bits:
        # Shifting n into the exponent also adds its low bits to the mantissa, so take them off.
        steps = np.arange(2**table_bits, dtype=np.int64)
        table = (np.exp2(steps / len(steps)).view(np.int64) - (steps << shift)).view(float)
        low, high = (VECTOR(half.tolist()) for half in np.split(table, 2))
        entry = call(builder, "llvm.x86.avx512.vpermi2var.pd.512", low, _bits(rounded), high)
    exponent = builder.shl(_bits(rounded), _INTEGERS([shift] * WIDTH))
    scaled = builder.add(builder.bitcast(entry, _INTEGERS), exponent)
    return Lanes(builder, builder.bitcast(scaled, VECTOR))


def exponentials(powers: list[Lanes]) -> list[Lanes]:
    """exp of non-positive numbers, to a relative 1e-13.

    Each step is taken for all of them in turn, so that none waits for its own last result.
    """
    table_bits = _table_bits()
    binary = np.array([_floored(power) for power in powers]) * math.log2(math.e)
    # Adding this rounds to a whole number of table steps, and leaves that in the low bits.
    rounder = 1.5 * 2.0 ** (_MANTISSA_BITS - table_bits)
    rounded = binary + rounder
    rest = binary - (rounded - rounder)
    whole = np.array([_power_of_two(each, table_bits) for each in rounded])
    return list(whole * reduce(lambda total, term: rest * total + term, _coefficients(table_bits)))
