"""Random numbers by address: each depends on the seed and on what it is for, and on nothing else.

So strategies share them, and threads, chunks and workers cannot change them. The mixing function
is SplitMix64's (Steele, Lea and Flood, 2014).
"""

import numpy as np

from epidraws.core.machine_code import kernel

jit = kernel(nogil=True, error_model="numpy")
# For functions that allocate nothing: counting references to their arrays would double their time.
lean = kernel(nogil=True, error_model="numpy", _nrt=False)

_STEP = np.uint64(0x9E3779B97F4A7C15)
_FIRST, _SECOND = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)


@lean
def branch(key: np.uint64, number: int) -> np.uint64:
    """64 random bits, which serve as the key of further branches."""
    bits = np.uint64(key) + (np.uint64(number) + np.uint64(1)) * _STEP
    bits = (bits ^ (bits >> np.uint64(30))) * _FIRST
    bits = (bits ^ (bits >> np.uint64(27))) * _SECOND
    return bits ^ (bits >> np.uint64(31))


@lean
def uniform(key: np.uint64, number: int) -> float:
    """Strictly between 0 and 1."""
    return (np.int64(branch(key, number) >> np.uint64(12)) + 0.5) * 2.0**-52


@lean
def draw_key(seed: int, draw: int) -> np.uint64:
    return branch(branch(np.uint64(seed), 0), draw)
