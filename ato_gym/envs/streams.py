"""Whole numbers from a user's generator, the same in every NumPy.

NumPy promises to keep the output of its bit generators, but not that of `Generator`'s methods.
Seeded episodes must stay the same, so these numbers are made from the raw bits.
"""

import numpy as np


def draw_stream(generator: np.random.Generator) -> int:
    """The name of a stream of luck: a number below 2^63."""
    bits = generator.bit_generator.ctypes
    return bits.next_uint64(bits.state) >> 1


def draw_index(generator: np.random.Generator, size: int) -> int:
    """A number below `size`, which is below 2^32, by the multiplication and rejection of Lemire (2019)."""
    if size == 1:
        return 0
    bits = generator.bit_generator.ctypes
    while True:
        index, remainder = divmod(bits.next_uint32(bits.state) * size, 2**32)
        if remainder >= 2**32 % size:
            return index
