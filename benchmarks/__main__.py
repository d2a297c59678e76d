"""Runs the benchmarks named as arguments, or else the usual ones, and prints a Markdown table."""

import sys
import time

from benchmarks import (
    ablation,
    calibrating,
    commands,
    every_command,
    grids,
    hard_models,
    higher_orders,
    perturbation,
    scaling,
    solving,
)
from benchmarks.measure import BenchmarkError
from gssa_cli.report.table import Table, as_markdown
from gssa_cli.support.errors import GssaError, suggest

USUAL = {
    "commands": every_command.every_command,
    "seeds": commands.seeds,
    "hard": hard_models.hard,
    "accuracy": hard_models.to_accuracy,
    "published": hard_models.published,
    "again": hard_models.again,
    "calibration": calibrating.calibration,
    "constrained-calibration": calibrating.with_a_constraint,
    "start-up": commands.start_up,
    "first-runs": commands.first_runs,
    "grids": grids.times,
    "sequence-jacobian": grids.against_sequence_jacobian,
    "numpy": solving.against_numpy,
    "dolo": solving.against_dolo,
    "damped": solving.against_damped,
    "blas": solving.against_blas,
    "lad": solving.against_highs,
    "periods": scaling.periods,
    "threads": scaling.threads,
    "sweeps": scaling.sweeps,
    "lower-bound": hard_models.lower_bound,
    "dynare": perturbation.our_files,
}
LONG = {
    "ablation": ablation.ablation,
    "draws": grids.draws,
    "third-order": higher_orders.third_order,
    "dynare-examples": perturbation.dynares_examples,
    "memory": scaling.memory,
    "100-countries": scaling.hundred_countries,
    "1000-countries": scaling.thousand_countries,
    "tables": commands.tables,
    "companion-tables": commands.companion_tables,
}
BENCHMARKS = USUAL | LONG


def say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def main(names: list[str]) -> int:
    for name in set(names) - set(BENCHMARKS):
        raise SystemExit(f"There is no benchmark '{name}'. {suggest(name, BENCHMARKS)}")
    rows: list[list[str] | str] = []
    status = 0
    for name in names or USUAL:
        began = time.perf_counter()
        try:
            for line in BENCHMARKS[name]():
                rows.append([line.case, str(line.ours), str(line.baseline), line.ratio])
                say("; ".join(filter(None, rows[-1])))
        except (BenchmarkError, GssaError) as error:  # the other benchmarks are still worth having
            say(f"{name} failed: {error}")
            status = 1
        except KeyboardInterrupt:
            status = 130
            break
        say(f"{name} took {time.perf_counter() - began:.0f} s.")
    print(as_markdown(Table(["case", "gssa", "baseline", "ratio"], rows)))
    return status


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
