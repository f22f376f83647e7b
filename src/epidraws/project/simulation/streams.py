"""Random numbers by address: each depends on the seed and on what it is for, and on nothing else.

A key is 64 random bits. It has numbered children, which are keys too: the seed's are the draws',
a draw's are its people's, and a person's give their random numbers. So strategies have common
random numbers, and threads, chunks and workers cannot change them. The mixing function is
SplitMix64's (Steele, Lea and Flood, 2014).
"""

import numpy as np

from epidraws.core.machine_code import inner_kernel, kernel

# Compiled code that threads can run at once, and that does not check for division by zero.
jit = kernel(nogil=True, error_model="numpy")
# For functions that allocate nothing: counting references to their arrays would double their time.
jit_no_allocation = kernel(nogil=True, error_model="numpy", _nrt=False)
# The same two, for functions that only compiled code calls.
inner, inner_no_allocation = inner_kernel(), inner_kernel(_nrt=False)
# numba tests each signed index for being negative. An unsigned one spares an inner loop that test.
unsigned = np.uint64

# The constants of SplitMix64.
_INCREMENT = np.uint64(0x9E3779B97F4A7C15)
_FIRST_MULTIPLIER = np.uint64(0xBF58476D1CE4E5B9)
_SECOND_MULTIPLIER = np.uint64(0x94D049BB133111EB)


@jit_no_allocation
def child_key(key: np.uint64, number: int) -> np.uint64:
    """The key's child of this number: 64 random bits, which serve as a key in their turn."""
    bits = np.uint64(key) + (np.uint64(number) + np.uint64(1)) * _INCREMENT
    bits = (bits ^ (bits >> np.uint64(30))) * _FIRST_MULTIPLIER
    bits = (bits ^ (bits >> np.uint64(27))) * _SECOND_MULTIPLIER
    return bits ^ (bits >> np.uint64(31))


@jit_no_allocation
def uniform(key: np.uint64, number: int) -> float:
    """The key's uniform random number of this number, which is strictly between 0 and 1."""
    # The top 52 of the 64 bits choose one of 2^52 equal intervals, and its middle is taken.
    interval = np.int64(child_key(key, number) >> np.uint64(12))
    middle: float = (interval + 0.5) * 2.0**-52
    return middle


@jit_no_allocation
def draw_key(seed: int, draw: int) -> np.uint64:
    """The key from which all the random numbers of one draw of the parameters descend."""
    key: np.uint64 = child_key(child_key(np.uint64(seed), 0), draw)
    return key
