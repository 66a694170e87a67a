"""Fills a run's store of uniform picks and exponential waits.

NumPy's fill calls the generator through a pointer for each number, which would be a third of an event's time.
So native code has its own copy of SFC64's step, on the same state, and a logarithm that LLVM can vectorise.
"""

from math import log, sqrt

import numpy as np

from compartmentc.solvers.jumps.record import DRAWS, Jumps

_LOG_2 = log(2.0)
_ROOT_HALF_BITS = int(np.float64(sqrt(0.5)).view(np.int64))
_TWO_52_BITS = int(np.float64(2.0**52).view(np.int64))


def refill(j: Jumps) -> None:
    """`draws` holds the waits and then the picks."""
    j.fill_uniform(j.generator, 2 * DRAWS, j.draws)
    j.draws[:DRAWS] = -np.log(1.0 - j.draws[:DRAWS])


def native_refill(j: Jumps) -> None:
    state, draws = j.generator_state, j.draws
    a, b, c, count = np.uint64(state[0]), np.uint64(state[1]), np.uint64(state[2]), np.uint64(state[3])
    for k in range(2 * DRAWS):
        bits = a + b + count
        count += np.uint64(1)
        a, b = b ^ (b >> np.uint64(11)), c + (c << np.uint64(3))
        c = ((c << np.uint64(24)) | (c >> np.uint64(40))) + bits
        draws[k] = np.int64(bits >> np.uint64(11)) * 2.0**-53
    state[0], state[1], state[2], state[3] = a, b, c, count
    for k in range(DRAWS):
        # x = m / 2^halvings with m near 1, and log m = 2 atanh(s), whose series has converged by s^19.
        x = np.float64(1.0 - draws[k]).view(np.int64)
        halvings = np.int64(np.uint64(_ROOT_HALF_BITS + 2**52 - 1 - x) >> np.uint64(52))
        m = np.int64(x + (halvings << 52)).view(np.float64)
        s = (m - 1.0) / (m + 1.0)
        z = s * s
        w = z * z
        even = 2 + w * (2 / 5 + w * (2 / 9 + w * (2 / 13 + w * (2 / 17))))
        odd = 2 / 3 + w * (2 / 7 + w * (2 / 11 + w * (2 / 15 + w * (2 / 19))))
        draws[k] = (np.int64(halvings | _TWO_52_BITS).view(np.float64) - 2.0**52) * _LOG_2 - s * (even + z * odd)
