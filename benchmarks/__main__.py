"""Runs the benchmarks named as arguments, or all of them, and prints a Markdown table."""

import sys

from benchmarks import scaling, solving
from gssa_cli.errors import suggest
from gssa_cli.report.table import Table, as_markdown

BENCHMARKS = {
    "numpy": solving.against_numpy,
    "dolo": solving.against_dolo,
    "damped": solving.against_damped,
    "blas": solving.against_blas,
    "lad": solving.against_highs,
    "periods": scaling.periods,
    "memory": scaling.memory,
    "large": scaling.large,
    "threads": scaling.threads,
    "sweeps": scaling.sweeps,
    "start-up": scaling.start_up,
}

names = sys.argv[1:] or list(BENCHMARKS)
for name in set(names) - set(BENCHMARKS):
    raise SystemExit(f"There is no benchmark '{name}'. {suggest(name, BENCHMARKS)}")
rows: list[list[str] | str] = []
for name in names:
    for line in BENCHMARKS[name]():
        verdict = line.target and f"{line.target}: {'met' if line.is_met else 'MISSED'}"
        rows.append([line.case, line.ours, line.baseline, line.reached, verdict])
        print("; ".join(filter(None, rows[-1])), file=sys.stderr, flush=True)
print(as_markdown(Table(["case", "gssa: time, mean error", "baseline", "reached", "target"], rows)))
