"""Small models whose solutions are known, each with that solution. They share no code with gssa."""

import numpy as np
from support import ROOT, write

import gssa_cli

HARD = ROOT / "benchmarks/models"
EXAMPLES = ROOT / "configs/examples"

# Log utility and full depreciation, so c = (1 - αβ) a k^α. `unit` changes the size of the equation's sides.
BROCK_MIRMAN = """
parameters: {alpha: 0.36, beta: 0.96, sigma: 0.03, unit: 1}
shocks:
  e: {std: sigma}
states:
  k: exp(z)*k^alpha - c
  z: 0.9*z + e
controls: [c]
equations:
  - unit/c = unit*beta*E[alpha*exp(z(+1))*k(+1)^(alpha - 1)/c(+1)]
steady_state: {k: 0.2, z: 0, c: 0.35}
"""

# The same with its value function, whose errors add up over the future.
WITH_VALUE = BROCK_MIRMAN.replace("[c]", "[c, V]").replace(
    "steady_state: {", "  - V = log(c) + beta*E[V(+1)]\nsteady_state: {V: -25, "
)

# Burnside's (1998) price of a tree. It is finite only if lambda is below 1.
TREE = """
parameters:
  lambda: 0.98
  theta: -1.5
  rho: 0.7
  sigma: 0.08
  beta: lambda/exp(theta*0.02 + (theta*sigma/(1 - rho))^2/2)
shocks:
  e: {std: sigma}
states:
  x: (1 - rho)*0.02 + rho*x + e
controls: [v]
equations:
  - v = beta*E[exp(theta*x(+1))*(1 + v(+1))]
steady_state: {x: 0.02, v: 15}
"""

# A tree whose dividend grows by g, which follows a chain. The price is the solution of a linear system.
CHAIN_TREE = """
parameters: {beta: 0.95, gamma: 3}
chains:
  - values: {g: [1.03, 0.99, 0.7]}
    transition: [[0.7, 0.299999, 0.000001], [0.4, 0.599999, 0.000001], [0.3, 0.3, 0.4]]
controls: [v]
equations:
  - v = beta*E[g(+1)^(1 - gamma)*(1 + v(+1))]
steady_state: {v: 12}
"""


def solve(model, **keys):
    """`model` is a model file's text, or its path. The test is short, because few checks depend on it."""
    path = write("model.yaml", model) if isinstance(model, str) else model
    return gssa_cli.solve({"model": path, "test": {"T": 1000}} | keys)


def brock_mirman(k, z, alpha=0.36, beta=0.96, rho=0.9):
    """Consumption and the value."""
    saved = alpha * beta
    constant = (np.log(1 - saved) + saved / (1 - saved) * np.log(saved)) / (1 - beta)
    value = constant + (alpha * np.log(k) + z / (1 - beta * rho)) / (1 - saved)
    return {"c": (1 - saved) * np.exp(z) * k**alpha, "V": value}


def strips(x, theta, rho, sigma, mean, count=3000):
    """E[exp(θ (x_1 + ... + x_i))] for i = 1, 2, ..., in logs, as (count × points), for a normal AR(1)."""
    i = np.arange(1, count + 1)[:, None]
    decay = rho * (1 - rho**i) / (1 - rho)
    variance = (sigma / (1 - rho)) ** 2 * (i - 2 * decay + rho**2 * (1 - rho ** (2 * i)) / (1 - rho**2))
    return theta * (mean * i + decay * (x - mean)) + theta**2 * variance / 2


def tree_price(x, scale=1.0, theta=-1.5, rho=0.7, sigma=0.08):
    """At lambda = 0.98, with the shocks multiplied by `scale`."""
    beta = 0.98 / np.exp(theta * 0.02 + (theta * sigma / (1 - rho)) ** 2 / 2)
    logs = strips(x, theta, rho, scale * sigma, 0.02)
    return np.exp(logs + np.log(beta) * np.arange(1, len(logs) + 1)[:, None]).sum(axis=0)


def chain_price(discounts):
    """v = M (1 + v), where M holds the probabilities times the discounted growth."""
    return np.linalg.solve(np.eye(len(discounts)) - discounts, discounts.sum(axis=1))


def log_error(found, truth):
    return np.log10(np.abs(found / truth - 1).mean())
