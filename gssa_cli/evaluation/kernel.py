"""The compiled polynomial, which each model's generated simulation calls once a period."""

import math

from numba import njit

from gssa_cli.numerics import Array


@njit(inline="always")
def polynomial(
    states: Array,
    t: int,
    used: Array,
    scaling: Array,
    logs: bool,
    recurrence: Array,
    factors: Array,
    coefficients: Array,
    exponential: bool,
    phi: Array,
    terms: Array,
    controls: Array,
) -> None:
    """Sets controls[t] from states[t], as Polynomial.controls does. phi and terms are scratch."""
    for i in range(len(used)):
        x = min(max(states[t, used[i]], scaling[0, i]), scaling[1, i])
        z = ((math.log(x) if logs else x) - scaling[2, i]) * scaling[3, i]
        before, current = 1.0, z
        for m in range(1, len(recurrence)):
            phi[i, m] = current
            before, current = current, recurrence[m, 0] * z * current - recurrence[m, 1] * before
    for k in range(1, len(terms)):
        terms[k] = phi[factors[k, 0], factors[k, 1]] * terms[factors[k, 2]]
    for j in range(len(coefficients)):
        total = 0.0
        for k in range(len(terms)):
            total += coefficients[j, k] * terms[k]
        controls[t, j] = math.exp(total) if exponential else total
