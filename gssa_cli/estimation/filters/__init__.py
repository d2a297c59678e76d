"""The likelihood of data under a solution, and the history that lies behind them.

In each period the economy receives c from the period before, and shocks e:

    (c', y) = f(c, e),    data = y + measurement error.

`motion` gives f. The filters `gaussian` and `particles` give the likelihood and draws of the whole history,
from which `history` computes all that a user reads.
"""
