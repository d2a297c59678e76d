"""The time of a solve, without that in which Numba compiles the kernels or loads them."""

from typing import Any

from numba.core import event

from gssa_cli.solvers.outcome import Clock

COMPILING = "numba:compiler_lock"


class SolvingClock(event.Listener):
    def __init__(self) -> None:
        self._whole, self._compiling, self._spent = Clock(), list[Clock](), (0.0, 0.0)

    def on_start(self, _: Any) -> None:
        self._compiling.append(Clock())

    def on_end(self, _: Any) -> None:
        cpu, wall = self._compiling.pop().seconds() if self._compiling else (0.0, 0.0)
        if not self._compiling:  # one compilation holds others
            self._spent = self._spent[0] + cpu, self._spent[1] + wall

    def running(self) -> Any:
        return event.install_listener(COMPILING, self)

    def seconds(self) -> tuple[float, float]:
        cpu, wall = self._whole.seconds()
        return cpu - self._spent[0], wall - self._spent[1]
