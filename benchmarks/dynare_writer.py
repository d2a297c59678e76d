"""Writing a small random Dynare file that mixes the language's features.

Each equation makes a variable's ratio to its target a mild function of other such ratios, at any dates, so
the model nearly always has one steady state near the targets and one stable solution.
"""

import random
from collections.abc import Callable

MACRO_NUMBERS = [
    "length(0:0.1:{d})",
    "length(1:{n}:9)",
    "sum([{n},2,3] & [3,{m},{m}])",
    "length([1,{n}] | [{m},{m},2])",
    "sum([i^2 for i in 1:4 when i != {n}])",
    "length([1,2,{n}] - [{m}])",
    "length([1,{n}]*[2,3,4])",
    "-{n}^2+20",
    "2^-{n}*4",
    "mod(-7,{n})+3",
    "round({n}/2)",
    "(real)({n} in [1,3] && {m} > 1 || !{n})",
    "(real)(true == {n})",
    '(real)("a{n}" < "a{m}")',
    "twice({d})",
]
MATLAB_NUMBERS = [
    "v = [{d} -{e}, {d} - {e}]; h = v(end) + sum(v(1:2));",
    "A = [2 {d}; {e} 3]; v = A\\[1; {n}]; h = v(2) + det(inv(A'));",
    "A = eye(2) + {d}; A(2,:) = [{e} 1]; B = A^2; h = B(1,2) - max(B(:));",
    "h = 0;\nfor j = {n}:-1:1\nif mod(j,2) == 0, continue; end\nh = h + j/4;\nend",
    "h = 1;\nwhile h < 10\nh = h*(1 + {d});\nif h > {n}, break, end\nend",
    "s.u = {d}; s.w.x = [{e} {n}]; h = s.w.x(2)*s.('u');",
    "h = fzero(@(r) r^3 + r - {d}, [0 2]);",
    "f = @(r, q) [r(1) + r(2)^3 - q; r(2) - r(1)/{n}]; o = optimset('TolFun', 1e-14, 'TolX', 1e-14);\n"
    "v = fsolve(@(r) f(r, {d}), [0.5; 0.5], o); h = v(1);",
    "switch {n}\ncase 1\nh = {d};\ncase {{2, 3}}\nh = {e};\notherwise\nh = 1;\nend",
    "names = {{'g1', 'g2'}};\nfor j = 1:2, eval([names{{j}} ' = ' num2str(j/{n}) ';']); end\nh = g1*g2;",
    "h = 2^-{d}^2 - -{e}^2 + (1 < {n} == 1);",
    "v = linspace({d}, 2, 4); h = mean(v(v > 1)) + numel(find(v < {e})) + std(v);",
    "h = M_.params(strcmp('spare', M_.param_names))*{d};",
]
SHAPES = [  # of a ratio that is near 1
    "{x}",
    "{x}",
    "sqrt({x})",
    "(1 + ln({x}))",
    "2*normcdf({x} - 1)",
    "(1 + erf({x} - 1))",
    "abs(-{x})",
    "max({x}, 0.1)",
    "min(9, {x})",
    "cbrt({x})",
    "2/(1 + {x}^-1)",
    "{x}*({x} > 0.1)",
    "(1 + log10({x}))",
]


class RandomFile:
    def __init__(self, seed: int) -> None:
        self.name, self.random = f"random{seed}", random.Random(seed)
        self.variables = self.random.sample(
            ["y", "c", "k", "pi", "i", "R", "lambda", "E"], self.random.randint(2, 4)
        )
        self.shocks = self.random.sample(["e", "u", "eps"], self.random.randint(1, 3))
        self.has_planner = self.probability(0.12)
        self.steady_form = self.random.choice(["", "", "", "block", "file"] if not self.has_planner else [""])
        self.trend = self.random.choice(
            ["", "", "", "trend_var", "log_trend_var"] if not self.has_planner else [""]
        )
        self.trending = self.some(self.variables[1:], 0.6) if self.trend else []
        self.predetermined = self.some(self.variables[1:], 0.2)
        self.parameters = ["spare", "gam", *(f"{name}_bar" for name in self.variables)]
        self.local_lines: list[str] = []
        self.files: dict[str, str] = {}
        self.files[f"{self.name}.mod"] = self._text()

    def probability(self, probability: float) -> bool:
        return self.random.random() < probability

    def some(self, names: list[str], probability: float) -> list[str]:
        return [name for name in names if self.probability(probability)]

    def number(self, low: float = 0.1, high: float = 0.9) -> str:
        return f"{self.random.uniform(low, high):.2f}"

    def filled(self, templates: list[str]) -> str:
        whole = {key: self.random.randint(1, 4) for key in "nm"}
        return self.random.choice(templates).format(
            d=f"0.{self.random.randint(1, 9)}", e=self.number(), **whole
        )

    def _text(self) -> str:
        model = self._model()
        values = ["spare = 0.5;", f"gam = {self.number(1, 1.03)};"]
        values += [f"{name}_bar = {self.number(0.6, 3)};" for name in self.variables]
        values += [self._assignment(name) for name in self.parameters[len(values) :]]
        parts = ["\n".join(values), model]
        self.random.shuffle(parts)
        later = [self._later_statement() for _ in range(self.random.randint(0, 4))]
        later.insert(self.random.randint(0, len(later)), self._shocks_block(self.shocks))
        order = self.random.choice(["order=1", "order=2"])
        lines = [*self._declarations(), *parts, self._steady_state(), *later, f"stoch_simul({order}, irf=0);"]
        return "\n".join(lines) + "\n"

    def _declarations(self) -> list[str]:
        lines = [f"// --+ options: -Dchoice={self.random.randint(0, 2)} +--"] * self.probability(0.2)
        lines += [
            "@#ifndef choice",
            f"@#define choice = {self.random.choice(['0', '1', '2', 'true'])}",
            "@#endif",
        ]
        lines += ["@#define twice(x) = 2*x"]
        lines += [f"var {' '.join(name for name in self.variables if name not in self.trending)};"]
        lines += [f"varexo {', '.join(self.shocks)};", f"parameters {' '.join(self.parameters)};"]
        if self.trend:
            prefix, first = "log_" * (self.trend == "log_trend_var"), self.variables[0]
            growth = self.random.choice(["gam", f"gam*({first}/{first}_bar)^0.1"])
            lines.append(f"{self.trend}({prefix}growth_factor={f'log({growth})' if prefix else growth}) T;")
            lines += [f"var({prefix}deflator=T) {name};" for name in self.trending]
        return lines + [f"predetermined_variables {name};" for name in self.predetermined]

    def _ratio(self, name: str, date: int) -> str:
        def dated(name: str, date: int) -> str:
            return f"{name}({date:+})" if date else name

        level = dated(name, date + (name in self.predetermined))
        if name in self.trending:
            trend = dated("T", date if self.steady_form else self.random.choice([date, date, 0]))
            level = f"({level} - {trend})" if self.trend == "log_trend_var" else f"{level}/{trend}"
        return f"({level}/{name}_bar)"

    def _factor(self) -> str:
        name = self.random.choice(self.variables)
        date = self.random.choice([-3, -2, -1, -1, -1, 0, 0, 1, 1, 2, 3])
        ratio, is_plain = self._ratio(name, date), name not in self.trending
        if self.probability(0.1) and is_plain and not self.has_planner:
            ratio = f"({name}/STEADY_STATE({name}))"
        elif self.probability(0.08) and not self.trend:
            ratio = f"EXPECTATION(-{self.random.randint(1, 2)})({ratio})"
        elif self.probability(0.08) and is_plain and name not in self.predetermined:
            ratio = f"exp(diff({self.random.choice([name, f'log({name})', f'{name}(-1)'])})/4)"
        factor = self.random.choice(SHAPES[:6] if self.has_planner else SHAPES).format(x=ratio)
        if self.probability(0.2) and "diff" not in factor:
            self.local_lines.append(f"# part{len(self.local_lines)} = {factor};")
            factor = f"part{len(self.local_lines) - 1}"
        self.parameters.append(f"a{len(self.parameters)}")
        return f"({factor})^{self.random.choice(['', '-'])}{self.parameters[-1]}"

    def _shock(self) -> str:
        return self.random.choice(self.shocks) + self.random.choice(["", "", "", "", "(-1)", "(-2)", "(+1)"])

    def _equation(self, name: str) -> str:
        own = self._ratio(name, 0)
        factors = [self._factor() for _ in range(self.random.randint(1, 3))]
        shock = self.shocks[0] if name == self.variables[0] else self._shock()
        right = "*".join([*factors, f"exp({shock})"])
        if self.probability(0.3):
            right = " + ".join([*factors, shock]) + f" - {len(factors) - 1}"
        forms = [
            f"{own} = {right};",
            f"{right} - {own};",
            f"log({own}) = log({right});",
            f"1 = ({right})/{own};",
        ]
        equation = self.random.choice(forms)
        if self.probability(0.06) and not self.trend and not self.has_planner and not self.predetermined:
            return f"[static] {name} = {name}_bar;\n[dynamic] {equation}"
        if self.probability(0.15):
            return f"@#if choice == 1\n{equation}\n@#else\n{own} = exp({shock});\n@#endif"
        return f"[name='law of {name}'] " * self.probability(0.2) + equation

    def _model(self) -> str:
        determined = self.variables[:-1] if self.has_planner else self.variables
        equations = [self._equation(name) for name in determined]
        self.random.shuffle(equations)
        lines = ["model;", *self.local_lines, *equations, "end;"]
        if self.has_planner:
            losses = (
                f"{self.number()}*({name}/{name}_bar - {self.number(0.98, 1.02)})^2"
                for name in self.variables
            )
            lines += [f"planner_objective -{' - '.join(losses)};"]
            lines += ["options_.solve_algo = 1; options_.steady.maxit = 500;"]
            lines += [f"ramsey_model(planner_discount={self.number(0.9, 0.99)});"]
        return "\n".join(lines)

    def _assignment(self, name: str) -> str:
        """Of a small exponent."""
        choices: list[Callable[[], str]] = [
            lambda: f"{name} = {self.number(0.02, 0.25)};",
            lambda: f"{name} = 2^-spare^{self.random.randint(1, 3)}/{self.number(4, 9)} - -spare^2/9;",
            lambda: f"{name} = sin(@{{{self.filled(MACRO_NUMBERS)}}})/4;",
            lambda: f"{self.filled(MATLAB_NUMBERS)}\n{name} = sin(h)/4;",
            lambda: f"{self.filled(MATLAB_NUMBERS)}\nset_param_value('{name}', cos(h)/4);",
            lambda: f"{name} = 0;\n@#for j in 1:3\n{name} = {name} + @{{j}}/30;\n@#endfor",
            lambda: f"if spare > {self.number()}\n{name} = 0.1;\nelse\n{name} = 0.2;\nend",
            lambda: f"M_.params({self.parameters.index(name) + 1}) = {self.number(0.02, 0.25)};",
        ]
        return self.random.choice(choices)()

    def _steady_state(self) -> str:
        changed, level = self.random.choice(self.variables), self.number(0.6, 3)
        formulas = [f"{changed}_bar = {level} + spare;"] * self.probability(0.5)
        formulas += [f"{name} = {name}_bar;" for name in self.variables]
        if self.steady_form == "block":
            return "\n".join(["steady_state_model;", *formulas, "end;"])
        if self.steady_form == "file":
            self.files[f"{self.name}_steadystate.m"] = STEADY_FILE.format(
                name=self.name, body="\n".join(formulas)
            )
            return ""
        error = 0 if self.has_planner else 0.05  # Dynare's search for a planner's steady state is weak
        guesses = [f"{name} = {name}_bar*{self.number(1 - error, 1 + error)};" for name in self.variables]
        return "\n".join(["initval;", *guesses, *self._means(), "end;"])

    def _means(self) -> list[str]:
        return [f"{name} = {self.random.choice(self.variables)}/50;" for name in self.some(self.shocks, 0.25)]

    def _shocks_block(self, names: list[str]) -> str:
        forms = [
            "var {x}; stderr {s};",
            "var {x} = {s}^2;",
            "var {x}; stderr spare*{s};",
            "var {x} = {s}/50;",
        ]
        entries = [
            self.random.choice(forms).format(x=name, s=f"0.0{self.random.randint(2, 5)}") for name in names
        ]
        if len(self.shocks) > 1 and self.probability(0.5):
            pair = ", ".join(self.random.sample(self.shocks, 2))
            entries.append(
                self.random.choice([f"corr {pair} = {self.number(-0.3, 0.3)};", f"var {pair} = 2e-5;"])
            )
        self.random.shuffle(entries)
        is_whole = names == self.shocks
        return f"shocks{'(overwrite)' * (is_whole and self.probability(0.2))}; {' '.join(entries)} end;"

    def _later_statement(self) -> str:
        exponent, variable = self.parameters[-1], self.random.choice(self.variables)
        exact = "tolf=1e-12"
        choices = [
            f"steady({exact});",
            f"steady({exact});",
            "check;",
            "resid;",
            f"spare = {self.number()};",
            f"steady({exact});\n{exponent} = sin({variable})/4;",
            f"steady({exact});\nh = oo_.steady_state(1);\n{exponent} = cos(h)/4;",
            f"{exponent} = 0.1 + {self.random.choice(self.shocks)};",
            f"spare = {self.number()}; h = 1; spare = 0.9;",
            self._shocks_block(self.some(self.shocks, 0.5) or self.shocks[:1]),
            f"M_.Sigma_e(1,1) = {self.number()}/400;",
            f"histval; {variable}(0) = 1; end;" * (not self.trend),
        ]
        if not self.steady_form:
            mode = self.random.choice(["", "homotopy_mode=3, homotopy_steps=20, "])
            changes = f"{' '.join(self._means())} {variable} = {variable}*1.01;"
            choices.append(f"steady({exact});\nendval; {changes} end;")
            choices.append(f"homotopy_setup; {exponent}, {self.number(0, 0.2)}; end;\nsteady({mode}{exact});")
        self.files[f"{self.name}_saved.txt"] = f"{exponent} {self.number(0, 0.2)}\nspare {self.number()}\n"
        return self.random.choice([*choices, f"load_params_and_steady_state('{self.name}_saved.txt');"])


STEADY_FILE = """function [ys, params, check] = {name}_steadystate(ys, exo, M_, options_)
check = 0;
for ii = 1:M_.param_nbr
  eval([M_.param_names{{ii}} ' = M_.params(' int2str(ii) ');']);
end
{body}
params = NaN(M_.param_nbr, 1);
for ii = 1:length(M_.params)
  eval(['params(' num2str(ii) ') = ' M_.param_names{{ii}} ';']);
end
for ii = 1:M_.orig_endo_nbr
  ys(ii) = eval(M_.endo_names{{ii}});
end
"""
