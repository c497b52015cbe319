"""Keyed random draws inside compiled code. They continue `sysim.core.hashed` by one counter."""

import math
from typing import Any

import numpy as np

from sysim.core._jit import inner

_u64 = np.uint64


@inner
def next_bits(key: Any, counter: int) -> Any:
    """`hashed(k, a, counter)`, given `key = hashed(k, a)`."""
    bits = key + (_u64(counter) + _u64(1)) * _u64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> _u64(30))) * _u64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> _u64(27))) * _u64(0x94D049BB133111EB)
    return bits ^ (bits >> _u64(31))


@inner
def next_uniform(key: Any, counter: int) -> float:
    """`uniform(k, a, counter)`, for the same key."""
    return float((np.int64(next_bits(key, counter) >> _u64(12)) + 0.5) / 2.0**52)


@inner
def next_normal(key: Any, counter: int) -> float:
    """A standard normal draw, by the method of Box and Muller."""
    radius, turn = next_uniform(key, 2 * counter), next_uniform(key, 2 * counter + 1)
    return math.sqrt(-2 * math.log(radius)) * math.cos(2 * math.pi * turn)
