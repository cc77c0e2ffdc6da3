"""CasADi's solvers at their best: compiled for this processor, warm-started, called by buffer.

Each has the formulation and options that were quickest on UDDS at the accuracy of ours. The SQP
is generated whole as C; for the other two, the functions that they call are.
"""

import contextlib
import subprocess
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np

from ecu.problems.fan_casadi import multiple_shooting, single_shooting
from ecu.problems.nmpc_settings import NmpcSettings
from hil.rig.schema import Actuator
from hil.tools.bench.contest import Contestant

FLAGS = ("-O3", "-march=native")
_QUIET = {"print_time": False, "calc_lam_p": False}
_SQP = {
    "qpsol": "qrqp",
    "qpsol_options": dict.fromkeys(
        ("print_iter", "print_header", "print_info", "error_on_fail"), False
    ),
    **dict.fromkeys(("print_header", "print_iteration", "print_status"), False),
    "tol_du": 0.1,
    "tol_pr": 0.01,
    "max_iter_ls": 0,
}
_FATROP = {"print_level": 0, "tol": 0.1, "mu_init": 1e-3}
_IPOPT = {
    "print_level": 0,
    "sb": "yes",
    "tol": 0.01,
    "mu_init": 1e-4,
    "warm_start_init_point": "yes",
    "warm_start_bound_push": 1e-6,
    "warm_start_mult_bound_push": 1e-6,
}


def build(settings: NmpcSettings, compiler: str, folder: Path) -> dict[str, Any]:
    """The solvers by name, compiled in `folder`.

    Raises:
        subprocess.CalledProcessError: The compiler failed.
    """
    staged = multiple_shooting(settings)
    structure = {"structure_detection": "auto", "equality": [True] * (settings.intervals + 1)}
    others = {
        "fatrop": (staged, _QUIET | structure | {"fatrop": _FATROP}),
        "ipopt": (single_shooting(settings), _QUIET | {"ipopt": _IPOPT}),
    }

    def compiled(source: str) -> str:
        library = str(folder / f"{source}.so")
        command = [compiler, *FLAGS, "-shared", "-fPIC", source, "-o", library, "-lm"]
        subprocess.run(command, check=True, capture_output=True)
        return library

    with contextlib.chdir(folder):  # CasADi writes its C into the working folder.
        sqp = ca.nlpsol("sqp", "sqpmethod", staged, _QUIET | _SQP)
        solvers = {"sqp": ca.external("sqp", compiled(sqp.generate("sqp.c")))}
        for name, (problem, options) in others.items():
            source = ca.nlpsol(name, name, problem, options).generate_dependencies(f"{name}.c")
            solvers[name] = ca.nlpsol(name, name, compiled(source), options)
    return solvers


class Peer:
    """One solver. It starts from its last solution and multipliers, unless `is_cold`."""

    def __init__(
        self, solver: Any, fan: Actuator, problems: Sequence[Sequence[float]], *, is_cold: bool
    ) -> None:
        self._problems = problems
        self._is_cold = is_cold
        self._fan = fan
        self._solver = solver
        self._buffer, self._call = solver.buffer()
        self._inputs = {name: np.zeros(solver.nnz_in(name)) for name in solver.name_in()}
        self._outputs = {name: np.zeros(solver.nnz_out(name)) for name in solver.name_out()}
        for index, array in enumerate(self._inputs.values()):
            self._buffer.set_arg(index, array.data)
        for index, array in enumerate(self._outputs.values()):
            self._buffer.set_res(index, array.data)
        self._velocities = slice(1, None, 2) if solver.nnz_out("g") else slice(None)
        for array, elsewhere, velocity in (
            (self._inputs["lbx"], -np.inf, fan.min),
            (self._inputs["ubx"], np.inf, fan.max),
        ):
            array[:] = elsewhere
            array[self._velocities] = velocity

    def contestant(self) -> Contestant:
        return Contestant(self._prepare, self._plan)

    def _prepare(self, index: int) -> Callable[[], Any]:
        self._inputs["p"][:] = self._problems[index]
        if self._is_cold or index == 0:
            self._outputs["lam_x"][:] = self._outputs["lam_g"][:] = 0
            self._outputs["x"][:] = self._problems[index][0]
            self._outputs["x"][self._velocities] = (self._fan.min + self._fan.max) / 2
        for name in ("x", "lam_x", "lam_g"):
            self._inputs[f"{name}0"][:] = self._outputs[name]
        call: Callable[[], Any] = self._call
        return call

    def _plan(self, _: object) -> Any:
        return np.clip(self._outputs["x"][self._velocities], self._fan.min, self._fan.max)
