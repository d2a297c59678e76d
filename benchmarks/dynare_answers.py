"""Dynare's answers for unchanged files, many in one Octave process, and kept for the next run.

The commands that solve are replaced by functions of the same names in the folder where a file runs. The
first of them saves Dynare's first order in the form of a results file, and ends that file's run. Where
Dynare searches for a steady state it is made to go on, since its default can leave errors of 1e-4.
"""

import argparse
import hashlib
import os
import re
import shutil
import subprocess
import tempfile
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from benchmarks.dynare_runs import DYNARE, ONE_THREAD, install

CACHE = Path(tempfile.gettempdir()) / "gssa-dynare-answers"
SECONDS_FOR_A_PROCESS = 300
IN_ONE_PROCESS = 50  # random files
STAND_INS = {
    "stoch_simul": """
        global M_ options_ oo_
        if options_.discretionary_policy, error('discretion'); end
        options_.order = 1; options_.k_order_solver = false; options_.loglinear = false;
        if isempty(options_.qz_criterium), options_.qz_criterium = 1 + 1e-6; end
        oo_.dr = set_state_space(oo_.dr, M_, options_);
        [oo_.dr, info, M_, oo_] = resol(0, M_, options_, oo_);
        if info(1), error(get_error_message(info, options_)); end
        if ~options_.steadystate_flag && ~options_.linear && ~options_.ramsey_policy
            options_.solve_tolf = 1e-12; options_.solve_tolx = 1e-14;
            start = oo_; start.steady_state = oo_.dr.ys;
            try, [dr, info] = resol(0, M_, options_, start); if ~info(1), oo_.dr = dr; end; end
        end
        oo_.steady_state = oo_.dr.ys;
        save('-v7', [getenv('ANSWER') '_results.mat'], 'M_', 'oo_');
        error('answered');""",
    "dynare_estimation": """
        global M_ options_ oo_ estim_params_ bayestopt_
        [~, ~, start, ~, M_, options_, oo_, estim_params_] = ...
            dynare_estimation_init(varargin{1}, M_.dname, [], M_, options_, oo_, estim_params_, bayestopt_);
        M_ = set_all_parameters(start, estim_params_, M_);
        stoch_simul();""",
    "test_for_deep_parameters_calibration": """
        global oo_ guess_
        guess_ = oo_.steady_state;""",
    "disp_steady_state": """
        global M_ options_ oo_ guess_
        if isequal(guess_(1:M_.orig_endo_nbr), oo_.steady_state(1:M_.orig_endo_nbr)), return; end
        exact = options_; exact.solve_tolf = 1e-12; exact.solve_tolx = 1e-14;
        try, [levels, ~, info] = steady_(M_, exact, oo_); if ~info(1), oo_.steady_state = levels; end; end""",
    "osr": "stoch_simul();",
    "perfect_foresight_solver": """
        global M_ oo_
        name = [getenv('ANSWER') '_path.mat'];
        if ~exist(name, 'file'), save('-v7', name, 'M_', 'oo_'); end
        if isempty(strfind(fileread(['+' M_.fname '/driver.m']), 'stoch_simul(')), error('answered'); end""",
}
RUN = """
function answer(folder, name, stem)
    cd(folder); setenv('ANSWER', stem);
    evalin('base', 'clear -global; clear -variables');
    try
        options = 'nostrict noclearall nograph nointeractive';
        [status, said] = system(['dynare-preprocessor "' name '.mod" ' options]);
        if status, error('%s', regexp(said, 'ERROR.*|$', 'match', 'once', 'emptymatch')); end
        rehash(); evalin('base', [name '.driver; stoch_simul();']);
    catch failure
        file = fopen([stem '.txt'], 'w'); fprintf(file, '%s', failure.message); fclose(file);
    end
end
"""


@dataclass(frozen=True)
class Answer:
    stem: Path

    @property
    def results(self) -> Path | None:
        """As Dynare saves them, at the first command that solves the stochastic model."""
        return self._saved("_results.mat")

    @property
    def path(self) -> Path | None:
        """The same, just before the first perfect-foresight path is solved."""
        return self._saved("_path.mat")

    @property
    def failure(self) -> str:
        said = self._saved(".txt")
        return " ".join(said.read_text(errors="replace").split()) if said else ""

    def _saved(self, ending: str) -> Path | None:
        path = Path(f"{self.stem}{ending}")
        return path if path.exists() else None


def answers(
    paths: Sequence[Path], cache: Path, in_one_process: int = 1, stand_ins: dict[str, str] = STAND_INS
) -> list[Answer]:
    """Files that share a process are copied without their neighbours, and must have different names."""
    cache.mkdir(parents=True, exist_ok=True)
    found = [Answer(cache.absolute() / _key(path)) for path in paths]
    missing = [(path, answer) for path, answer in zip(paths, found, strict=True) if not answer.failure]
    for first in range(0, len(missing), in_one_process):
        with tempfile.TemporaryDirectory() as scratch:
            _run(missing[first : first + in_one_process], Path(scratch), in_one_process == 1, stand_ins)
    return found


def compare_random_files(
    kind: str,
    description: str | None,
    written: Callable[[int, Path], Path],
    judged: Callable[[Path, Answer], tuple[str, object]],
    stand_ins: dict[str, str] = STAND_INS,
) -> set[str]:
    """Writes a file for each seed that the command line names, and prints how each compares with Dynare.

    `judged` gives a verdict and its detail. The result is the verdicts that call for a look.
    """
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--count", type=int, default=200)
    parser.add_argument("--cache", type=Path, default=CACHE)
    options = parser.parse_args()
    install()
    folder, counts, fine = options.cache.absolute() / kind, Counter[str](), {"agrees", "Dynare fails"}
    folder.mkdir(parents=True, exist_ok=True)
    paths = [written(seed, folder) for seed in range(options.first, options.first + options.count)]
    for path, answer in zip(paths, answers(paths, options.cache, IN_ONE_PROCESS, stand_ins), strict=True):
        verdict, detail = judged(path, answer)
        counts[verdict] += 1
        if verdict not in fine:
            print(f"{path}: {verdict}: {detail}", flush=True)
    print_counts(counts)
    return set(counts) - fine


def print_counts(counts: Counter[str]) -> None:
    print("\n".join(f"{count:5} {verdict}" for verdict, count in counts.most_common()))


def _key(path: Path) -> str:
    digest = hashlib.sha256(path.parent.name.encode() + path.read_bytes()).hexdigest()
    return f"{re.sub(r'[^A-Za-z0-9]', '_', path.stem)}-{digest[:12]}"


def _run(
    batch: Sequence[tuple[Path, Answer]], scratch: Path, with_neighbours: bool, stand_ins: dict[str, str]
) -> None:
    folder = scratch / "files"
    folder.mkdir()
    lines = [
        f"addpath {DYNARE}; dynare_config(); warning('off', 'all');",
        "save_default_options('-mat');",
        RUN,
    ]
    for path, answer in batch:
        if with_neighbours:
            shutil.copytree(path.parent, folder, dirs_exist_ok=True, copy_function=shutil.copyfile)
            (folder / f"{path.stem}.m").unlink(missing_ok=True)  # what Dynare 4 made of the file
        else:
            for own in (path, *path.parent.glob(f"{path.stem}_*")):
                shutil.copyfile(own, folder / own.name)
        lines.append(f"answer('{folder}', '{path.stem}', '{answer.stem}');")
    for name, body in stand_ins.items():
        (folder / f"{name}.m").write_text(
            f"function varargout = {name}(varargin)\nvarargout = cell(1, nargout);{body}\nend\n"
        )
    (scratch / "run_all.m").write_text("\n".join(lines))
    with suppress(subprocess.TimeoutExpired):
        subprocess.run(
            ["octave-cli", "run_all.m"],
            cwd=scratch,
            env=os.environ | ONE_THREAD,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=SECONDS_FOR_A_PROCESS,
        )
    for _, answer in batch:
        if not answer.failure:
            Path(f"{answer.stem}.txt").write_text("Octave ended, or ran out of time")
