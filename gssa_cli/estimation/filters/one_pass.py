"""A `Proposal` as one program of the machine, for the usual period in which one linearization is enough.

It is several times faster, because NumPy's calls take longer than their arithmetic on so few particles.
"""

import numpy as np

from gssa_cli.estimation.filters.bounds import Shadows
from gssa_cli.estimation.filters.drawing import antithetic
from gssa_cli.estimation.filters.motion import Motion
from gssa_cli.estimation.filters.observations import Observations
from gssa_cli.estimation.filters.proposal import BLIND, CLOSE_ENOUGH, LOG_ROOT_2PI, PeriodData
from gssa_cli.numerics import Array
from gssa_cli.numerics.machine import Op, Rows


def suits_one_pass(shadows: Shadows, seen: Observations) -> bool:
    is_plain = not shadows.bounds and not shadows.motion.has_expectation
    return bool(is_plain and shadows.risks.draws and seen.errors.all())


def in_one_pass(
    shadows: Shadows, reading: PeriodData, carried: Array, regimes: Array, random: np.random.Generator
) -> tuple[Array, Array, Array] | None:
    """What `Proposal.drawn` gives; None if the line fits badly, which does not depend on the draws."""
    motion, risks, count = shadows.motion, shadows.risks, len(regimes)
    if len(reading.guiding) < len(reading.data):
        return None
    is_blind = np.zeros((1, count))
    is_blind[0, int(random.random() * BLIND) :: BLIND] = 1
    inputs = {
        "carried": carried,
        "jumps": risks.jumps[:, regimes] if risks.regimes > 1 else risks.jumps,
        "normals": antithetic(random, risks.draws + len(reading.data), count),
        "is_blind": is_blind,
        "data": reading.data,
        "errors": reading.errors,
    }
    markov_states = risks.markov_states[regimes] if risks.regimes > 1 else 0
    rows = motion.run("proposal", lambda _, inputs: _write(motion, **inputs), inputs, markov_states)
    if not rows[0].sum() < CLOSE_ENOUGH * count:
        return None
    return rows[2 : 2 + risks.draws], rows[2 + risks.draws :], rows[1]


def _write(
    motion: Motion, carried: Rows, jumps: Rows, normals: Rows, is_blind: Rows, data: Rows, errors: Rows
) -> list[Rows]:
    """The line's misfit, the log weight, the draws, and what is carried on."""
    program, k, m = carried.program, motion.risks.draws, len(data)
    intercepts = motion.write_step(carried, jumps)[0]
    slopes = motion.write_slopes(intercepts, jumps)
    J = [program.stack([slopes[draw * m + i] for draw in range(k)]) for i in range(m)]

    def on_line(draws: Rows) -> Rows:
        return intercepts + program.stack([program.dot(row, draws) for row in J])

    def squares(gaps: Rows) -> Rows:
        standard = gaps / errors
        return program.dot(standard, standard)

    # Gram-Schmidt, on the rows (J, errors, surprise), gives (Q, w).
    rows, log_predicted = list[Rows](), program.constant(-m * LOG_ROOT_2PI)
    for i in range(m):
        row = program.stack([J[i], errors * program.constant(np.eye(m)[i]), data[i] - intercepts[i]])
        for earlier in rows:
            row = row - earlier * program.dot(row[:-1], earlier[:-1])
        length = program.dot(row[:-1], row[:-1]).apply(Op.SQRT)
        rows.append(row * (program.constant(1.0) / length))
        log_predicted = log_predicted - length.apply(Op.LOG) - rows[i][k + m] * rows[i][k + m] * 0.5
    likeliest, guided = program.constant(np.zeros(k)), normals[:k]
    for row in rows:
        likeliest = likeliest + row[:k] * row[k + m]
        guided = guided + row[:k] * (row[k + m] - program.dot(row[:-1], normals))
    misfit = squares(
        motion.write_step(carried, motion.write_shocks(likeliest, jumps))[0] - on_line(likeliest)
    )
    draws = program.apply(Op.COPY_IF, normals[:k], is_blind, out=guided)
    series, following = motion.write_step(carried, motion.write_shocks(draws, jumps))
    log_peak = program.sum(errors.apply(Op.LOG)) * -1 - m * LOG_ROOT_2PI
    ratio = log_peak - squares(data - on_line(draws)) * 0.5 - log_predicted
    log_ratio = (ratio.apply(Op.EXP) * (1 - 1 / BLIND) + 1 / BLIND).apply(Op.LOG)
    return [misfit.apply(Op.MIN, 1), log_peak - squares(data - series) * 0.5 - log_ratio, draws, following]
