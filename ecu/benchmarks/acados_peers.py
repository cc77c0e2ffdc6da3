"""acados on the NMPC's problem: one real-time iteration, and SQP until it has converged.

Its wheel brings a CasADi of its own that would overwrite ours, so it lives in a folder apart.
"""

import contextlib
import ctypes
import importlib
import io
import os
import subprocess
import sys
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import casadi as ca
import numpy as np

from ecu.benchmarks.casadi_peers import FLAGS
from ecu.problems import fan_casadi
from ecu.problems.nmpc_settings import NmpcSettings
from hil.rig.schema import Actuator
from hil.tools.bench.contest import Contestant

REQUIREMENT = "comma-deps-acados==0.2.2.post92"
_LIBRARIES = ("libblasfeo.so", "libhpipm.so", "libqpOASES_e.so.3.1", "libacados.so")
# Partial condensing, qpOASES and a Hessian without the dynamics' part were no quicker.
_SHARED = {"qp_solver": "FULL_CONDENSING_HPIPM", "qp_tol": 1e-3, "hessian_approx": "EXACT"}
_OPTIONS: dict[str, dict[str, Any]] = {
    "rti": {**_SHARED, "nlp_solver_type": "SQP_RTI", "hpipm_mode": "SPEED_ABS"},
    "sqp": {
        **_SHARED,
        "nlp_solver_type": "SQP",
        "hpipm_mode": "SPEED",
        "qp_solver_warm_start": 1,
        "nlp_solver_tol_stat": 0.1,
        **{f"nlp_solver_tol_{each}": 0.01 for each in ("eq", "ineq", "comp")},
    },
}


def build(
    settings: NmpcSettings, fan: Actuator, compiler: str, folder: Path, home: Path
) -> dict[str, Any]:
    """The solvers by name, compiled in `folder`. `home` is that of the package `acados`.

    Raises:
        Exception: acados raises no narrower one.
    """
    install = home / "install"
    environment = {
        "ACADOS_SOURCE_DIR": str(install),
        "ACADOS_PYTHON_INTERFACE_PATH": str(home / "acados_template"),
        "TERA_PATH": str(install / "bin" / "t_renderer"),
    }
    if not os.access(environment["TERA_PATH"], os.X_OK):  # It would offer to download one.
        raise FileNotFoundError(f"there is no program {environment['TERA_PATH']}")
    for name in _LIBRARIES:  # They do not find each other.
        ctypes.CDLL(str(install / "lib" / name))
    includes = [install / "include" / each for each in ("", "blasfeo/include", "hpipm/include")]
    solvers = {}
    with (
        mock.patch.dict(os.environ, environment),
        mock.patch.object(sys, "path", [*sys.path, str(home)]),
        contextlib.chdir(folder),
        contextlib.redirect_stdout(io.StringIO()),
    ):
        acados = importlib.import_module("acados_template")
        for kind, options in _OPTIONS.items():
            name = f"fan_{kind}"  # Its C functions begin with this.
            problem = _problem(acados, name, settings, fan, options)
            problem.code_export_directory = code = folder / name
            acados.AcadosOcpSolver.generate(problem, f"{name}.json")
            sources = [code / f"acados_solver_{name}.c", *code.glob("*/*.c")]
            command = [compiler, *FLAGS, "-shared", "-fPIC", *(f"-I{each}" for each in includes)]
            command += [*map(str, sources), str(install / "lib" / "libacados.so"), "-lm"]
            library = code / f"libacados_ocp_solver_{name}.so"
            subprocess.run([*command, "-o", library], check=True, capture_output=True)
            solvers[kind] = acados.AcadosOcpSolver(
                problem, f"{name}.json", build=False, generate=False
            )
    return solvers


def _problem(
    acados: Any, name: str, settings: NmpcSettings, fan: Actuator, options: dict[str, Any]
) -> Any:
    """acados multiplies each stage's cost by its interval, but not the last one's."""
    problem = acados.AcadosOcp()
    model, cost, bounds = problem.model, problem.cost, problem.constraints
    temp_c, velocity, given = ca.SX.sym("T"), ca.SX.sym("v"), ca.SX.sym("p", 2)
    model.name, model.x, model.u, model.p = name, temp_c, velocity, given
    # Dynamics and cost are taken from CasADi's problem, cut down to one interval.
    interval_s = settings.horizon_s / settings.intervals
    one = settings.model_copy(update={"intervals": 1, "horizon_s": interval_s, "terminal_s": 0})
    stage = ca.Function("stage", fan_casadi.multiple_shooting(one), ["x", "p"], ["f", "g"])
    model.disc_dyn_expr = -stage(ca.vertcat(temp_c, velocity, 0), ca.vertcat(0, given))[1][0]
    loss = stage(ca.vertcat(0, 0, temp_c), 0)[0] / interval_s
    effort = settings.velocity_weight * velocity**2
    cost.cost_type_0 = cost.cost_type = cost.cost_type_e = "EXTERNAL"
    model.cost_expr_ext_cost_0, model.cost_expr_ext_cost = effort, loss + effort
    model.cost_expr_ext_cost_e = (interval_s + settings.terminal_s) * loss
    bounds.lbu, bounds.ubu, bounds.idxbu = np.array([fan.min]), np.array([fan.max]), np.array([0])
    bounds.x0, problem.parameter_values = np.zeros(1), np.zeros(2)
    problem.dims.N = settings.intervals
    for key, value in {"tf": settings.horizon_s, "integrator_type": "DISCRETE", **options}.items():
        setattr(problem.solver_options, key, value)
    return problem


def contestant(
    solver: Any, fan: Actuator, problems: Sequence[Sequence[float]], *, is_cold: bool
) -> Contestant:
    """Only its C function is timed. It starts from its last solution, unless `is_cold`."""
    solve = getattr(solver.shared_lib, f"{solver.model_name}_acados_solve")
    solve.argtypes = [ctypes.c_void_p]
    call, stages = partial(solve, solver.capsule), range(solver.N)

    def prepare(index: int) -> Callable[[], Any]:
        temp_c, air_c, *means_a2 = problems[index]
        if is_cold or index == 0:
            solver.reset()
            for stage in stages:
                solver.set(stage, "u", (fan.min + fan.max) / 2)
                solver.set(stage + 1, "x", temp_c)
            solver.set(0, "x", temp_c)
        for stage in stages:
            solver.set(stage, "p", np.array([air_c, means_a2[stage]]))
        for bound in ("lbx", "ubx"):
            solver.set(0, bound, temp_c)
        return call

    def plan(_: object) -> Any:
        return np.clip([solver.get(stage, "u")[0] for stage in stages], fan.min, fan.max)

    return Contestant(prepare, plan)
