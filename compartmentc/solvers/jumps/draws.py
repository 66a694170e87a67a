"""Fills a run's store of exponential waits and uniform picks.

NumPy's fill calls the generator through a pointer for each number, which would be a third of an event's time.
So native code has its own copy of SFC64's step, on the same state, and a logarithm that LLVM can vectorise.
"""

from math import log, sqrt

import numpy as np

from compartmentc.native.primitives import bits_of, from_bits, natively, outlined
from compartmentc.solvers.jumps.network import N_DRAWS
from compartmentc.solvers.jumps.run import JumpRun

_LOG_2 = log(2.0)
_ROOT_HALF_BITS, _TWO_52_BITS = bits_of(sqrt(0.5)), bits_of(2.0**52)


@outlined
def _native_refill(run: JumpRun) -> None:
    state = run.generator_state
    a, b, c, count = state[0], state[1], state[2], state[3]
    for draws in (run.waits, run.picks):
        for k in range(N_DRAWS):
            bits = a + b + count
            a, b, c, count = b ^ (b >> 11), c + (c << 3), ((c << 24) | (c >> 40)) + bits, count + 1
            draws[k] = (bits >> 11) * 2.0**-53
    state[0], state[1], state[2], state[3] = a, b, c, count
    for k in range(N_DRAWS):
        # x = m / 2^halvings with m near 1, and log m = 2 atanh(s), whose series has converged by s^19.
        x = bits_of(1.0 - run.waits[k])
        halvings = (_ROOT_HALF_BITS + 2**52 - 1 - x) >> 52
        m = from_bits(x + (halvings << 52))
        s = (m - 1.0) / (m + 1.0)
        z = s * s
        w = z * z
        even = 2 + w * (2 / 5 + w * (2 / 9 + w * (2 / 13 + w * (2 / 17))))
        odd = 2 / 3 + w * (2 / 7 + w * (2 / 11 + w * (2 / 15 + w * (2 / 19))))
        run.waits[k] = (from_bits(halvings | _TWO_52_BITS) - 2.0**52) * _LOG_2 - s * (even + z * odd)


@natively(_native_refill)
def refill(run: JumpRun) -> None:
    run.fill_uniform(run.generator, N_DRAWS, run.waits)
    run.fill_uniform(run.generator, N_DRAWS, run.picks)
    run.waits[:] = -np.log(1.0 - run.waits)
