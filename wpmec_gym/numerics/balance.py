"""Sharing an amount between a cubic and an exponential cost."""

import math

from wpmec_gym.numerics.jit import inlined

MAX_EXPONENT = 80.0 * math.log(2.0)  # Keeps the exponential finite: as an offload, it is 80 bit/s/Hz.


@inlined
def balanced_local_bits(bits: float, local_cost: float, offload_cost: float, offload_rate: float) -> float:
    """The local part L of ``bits`` where the marginal energies of (3) and (4) are equal.

    With x = rate·L/2 the condition reads x + ln x = y, which two Newton steps solve to about 1e-5.
    """
    y = 0.5 * (math.log(offload_cost * offload_rate**3 / (12.0 * local_cost)) + offload_rate * bits)
    x = y - math.log(y) if y > 1.0 else 1.0 / (math.exp(min(-y, 600.0)) + 0.7)
    for _ in range(2):
        x *= (1.0 + y - math.log(x)) / (1.0 + x)
    return min(2.0 * x / offload_rate, bits)
