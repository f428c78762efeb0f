"""NumPy's SFC64 stream with its uniform, normal and exponential draws, made inside a kernel.

Through a `Generator` each draw is a call that cannot be inlined, and costs several times its arithmetic. Every function
here takes the stream's four words and gives them back with the draw, which is NumPy's own to within rounding. The
normal and the exponential are by Marsaglia and Tsang, "The ziggurat method for generating random variables".
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from perilmap.geo.base import Floats, inline_kernel

Stream = tuple[Any, Any, Any, Any]
_U = np.uint64
_NORMAL_TAIL, _EXPONENTIAL_TAIL = 3.6541528853610088, 7.69711747013105


def stream_of(seed: Sequence[int]) -> np.ndarray:
    return np.array(np.random.SFC64(seed).state["state"]["state"], np.uint64)


def _ziggurat(
    tail: float, beyond: float, density: Callable[[float], float], inverse: Callable[[float], float], bits: int
) -> Floats:
    """For each of 256 layers of one area: the draws that need no test, the size of one step, and the lower height."""
    area, ends = tail * density(tail) + beyond, [tail]
    for _ in range(254):
        ends.insert(0, inverse(area / ends[0] + density(ends[0])))
    widths = np.array([area / density(tail), *ends])
    sure = np.floor(np.array([tail, 0, *ends[:-1]]) / widths * 2.0**bits)
    return np.column_stack([sure, widths / 2.0**bits, [1, *map(density, ends)]])


_NORMAL = _ziggurat(
    _NORMAL_TAIL,
    math.sqrt(math.pi / 2) * math.erfc(_NORMAL_TAIL / math.sqrt(2)),
    lambda x: math.exp(-x * x / 2),
    lambda height: math.sqrt(-2 * math.log(height)),
    52,
)
_EXPONENTIAL = _ziggurat(
    _EXPONENTIAL_TAIL, math.exp(-_EXPONENTIAL_TAIL), lambda x: math.exp(-x), lambda height: -math.log(height), 53
)


@inline_kernel
def _bits(stream: Stream) -> tuple[Any, Stream]:
    a, b, c, count = stream
    drawn = a + b + count
    return drawn, (b ^ (b >> _U(11)), c + (c << _U(3)), ((c << _U(24)) | (c >> _U(40))) + drawn, count + _U(1))


@inline_kernel
def uniform(stream: Stream) -> tuple[Any, Stream]:
    bits, stream = _bits(stream)
    return np.int64(bits >> _U(11)) * 2.0**-53, stream


@inline_kernel
def normal(stream: Stream) -> tuple[Any, Stream]:
    while True:
        bits, stream = _bits(stream)
        layer, steps = bits & _U(255), np.float64(np.int64((bits >> _U(9)) & _U((1 << 52) - 1)))
        x = steps * _NORMAL[layer, 1] * (1 - np.int64((bits >> _U(7)) & _U(2)))
        if steps < _NORMAL[layer, 0]:
            return x, stream
        while layer == 0:
            first, stream = uniform(stream)
            second, stream = uniform(stream)
            past = -math.log1p(-first) / _NORMAL_TAIL
            if -2 * math.log1p(-second) > past * past:
                return (_NORMAL_TAIL + past) * (1 - np.int64((bits >> _U(16)) & _U(2))), stream
        share, stream = uniform(stream)
        low = _NORMAL[layer, 2]
        if low + share * (_NORMAL[layer - _U(1), 2] - low) < math.exp(-x * x / 2):
            return x, stream


@inline_kernel
def exponential(stream: Stream) -> tuple[Any, Stream]:
    while True:
        bits, stream = _bits(stream)
        layer, steps = (bits >> _U(3)) & _U(255), np.float64(np.int64(bits >> _U(11)))
        x = steps * _EXPONENTIAL[layer, 1]
        if steps < _EXPONENTIAL[layer, 0]:
            return x, stream
        share, stream = uniform(stream)
        if layer == 0:
            return _EXPONENTIAL_TAIL - math.log1p(-share), stream
        low = _EXPONENTIAL[layer, 2]
        if low + share * (_EXPONENTIAL[layer - _U(1), 2] - low) < math.exp(-x):
            return x, stream
