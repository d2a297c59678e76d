"""The article's two figures."""

import numpy as np
from matplotlib.figure import Figure

import gssa_cli
from gssa_cli.numerics.basis import Basis
from gssa_cli.report.canvas import panels


def ergodic_set(figure: Figure) -> None:
    """The closed-form model's simulated states, inside the rectangle that a grid would have to cover."""
    solution = gssa_cli.solve(
        {"model": "growth", "parameters": {"delta": 1, "gamma": 1}, "degree": 5}
    ).solution
    path = solution.simulate(10_000)
    k, a = path["k"], path["a"]
    axes = figure.add_subplot()
    axes.plot(k, a, ".", ms=1.5, rasterized=True)
    axes.plot(
        [k.min(), k.max(), k.max(), k.min(), k.min()],
        [a.min(), a.min(), a.max(), a.max(), a.min()],
        "k--",
        lw=0.8,
    )
    axes.set(xlabel="capital", ylabel="productivity", title="The ergodic set of the model with a closed form")


def basis_functions(figure: Figure) -> None:
    """For positive x raw powers look alike, which makes them collinear; Hermite polynomials do not."""
    both = panels(figure, 2)
    figure.set_size_inches(9, 4.2)
    for axes, family, reach, height in zip(both, ("ordinary", "hermite"), (1.5, 3), (4, 20), strict=True):
        x, one = np.linspace(-reach, reach, 400), np.ones(1)
        basis = Basis(family, 5, False, np.arange(1), -np.inf * one, np.inf * one, 0 * one, one)
        axes.plot(x, basis.design(x[None]), label=[f"degree {m}" for m in range(6)])
        axes.set(xlabel="x", ylim=(-height, height), title=f"{family.title()} polynomials")
    figure.legend(*both[0].get_legend_handles_labels(), loc="outside lower center", ncols=6)
