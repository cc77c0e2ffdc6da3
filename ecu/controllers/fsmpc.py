"""Finite-set MPC, with and without its extended state observer: Zhu, Lu, Zhang and Mi, 2018."""

import itertools
from collections.abc import Mapping
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import Field

from ecu.problems.loop_model import LoopModel, check_described
from hil import InputError, KernelController, Settings, Span
from hil.rig.schema import Actuator


class FsmpcSettings(Settings):
    mu: float = Field(0.5, ge=0, le=1)
    horizon_s: int = Field(30, ge=1, le=3600)
    levels: int = Field(11, ge=2, le=101)
    heat_capacity_j_per_k: float = Field(gt=0)
    resistance_ohm: float = Field(gt=0)
    capacity_ah: float = Field(gt=0)
    loops: dict[str, LoopModel]
    heat_transfer_scale: float = Field(1.0, gt=0, le=100)
    resistance_scale: float = Field(1.0, gt=0, le=100)


class FsmpcEsoSettings(FsmpcSettings):
    observer_bandwidth_rad_per_s: float = Field(0.1, gt=0)
    fit_window_s: float = Field(300.0, ge=3, le=86_400)
    fit_prior_s: float = Field(10.0, gt=0)


class FsmpcAdaptiveSettings(FsmpcSettings):
    change_cost_j: float = Field(100.0, ge=0)
    lag_s: float = Field(5.0, ge=0)
    noise_k: float = Field(0.06, gt=0)
    gain_spread: float = Field(2.0, ge=0, le=100)
    drift_s: float = Field(30_000.0, gt=0)


def _fields(record: Any, *names: str) -> list[Any]:
    """As arrays that share the record's memory."""
    return [record.base[name] for name in names]


class Fsmpc(KernelController):
    """Finite-set MPC on a nominal model (Zhu 2018)."""

    Settings: ClassVar[type[FsmpcSettings]] = FsmpcSettings
    settings: FsmpcSettings

    def start(self) -> None:
        from ecu.problems import finite_set  # Late, so that checking a rig does not load Numba.

        settings = self.settings
        check_described(settings.loops, self.actuators)
        self.preview_s = settings.horizon_s
        self._flows = {name: self._levels(each) for name, each in self.actuators.items()}
        candidates = list(itertools.product(*self._flows.values()))
        self.commands = [dict(zip(self._flows, each, strict=True)) for each in candidates]
        table = finite_set.candidate_table(len(self.commands))
        columns = self.commands + self.commands[:1] * (table.shape[1] - len(self.commands))
        loops = settings.loops.items()
        full_power_w = sum(loop.power_w(self.actuators[name].max) for name, loop in loops)
        for name, loop in loops:
            flows = [command[name] for command in columns]
            is_air = loop.inlet_signal == "air_temp_c"
            medium = finite_set.AIR_W_PER_K if is_air else finite_set.COOLANT_W_PER_K
            table[medium] += [loop.cooling_w_per_k(f, settings.heat_transfer_scale) for f in flows]
            table[finite_set.POWER_SHARE] += [loop.power_w(flow) / full_power_w for flow in flows]
        model = finite_set.model_record(
            settings.mu,
            settings.heat_capacity_j_per_k,
            settings.capacity_ah,
            settings.resistance_ohm * settings.resistance_scale,
            full_power_w,
            table,
        )
        self.predicted_temp_c = table[finite_set.TEMP_C]
        """For each of `commands`, at the end of the last step's horizon."""
        self._learnt: list[Any] = []
        candidate_flows = np.array(candidates)
        candidate_flows.flags.writeable = False
        self._use_search(model, table, candidate_flows)

    def take_over(self, earlier: Self) -> None:
        for mine, theirs in zip(self._learnt, earlier._learnt, strict=True):
            mine[...] = theirs

    @classmethod
    def tuning(cls, settings: Any, actuators: Mapping[str, Actuator]) -> dict[str, Span]:
        return {"mu": Span(0.02, 0.98, "odds")}

    def _levels(self, limits: Actuator) -> list[float]:
        """Equation 15: even steps of a loop's power, so cube roots of its flow."""
        fractions = np.linspace(0, 1, self.settings.levels)
        flows = np.cbrt(limits.min**3 + fractions * (limits.max**3 - limits.min**3))
        return [float(each) for each in flows]

    def _use_search(self, model: Any, table: Any, candidates: Any) -> None:
        from ecu.problems import finite_set

        self.use_kernel(finite_set.nominal_law, model, table, candidates)


class FsmpcEso(Fsmpc):
    """Finite-set MPC that learns the pack's heat through an observer (Zhu 2018)."""

    Settings = FsmpcEsoSettings
    settings: FsmpcEsoSettings
    observed = ("estimated_temp_c", "heating_k_per_s")

    @property
    def estimated_temp_c(self) -> float:
        return float(self._observer["temp_c"])

    @property
    def heating_k_per_s(self) -> float:
        return float(self._observer["heating_k_per_s"])

    def take_over(self, earlier: Self) -> None:
        super().take_over(earlier)
        (fit, *tables), (their_fit, *their_tables) = self._fit, earlier._fit
        if tables[0].shape == their_tables[0].shape:  # A window of another length starts empty.
            fit["countdown"], fit["oldest"] = their_fit["countdown"], their_fit["oldest"]
            for mine, theirs in zip(tables, their_tables, strict=True):
                mine[...] = theirs

    def _use_search(self, model: Any, table: Any, candidates: Any) -> None:
        from ecu.observers import extended_state, heat_fit
        from ecu.problems import finite_set

        settings = self.settings
        if settings.observer_bandwidth_rad_per_s * self.period_s >= 2:
            raise InputError(
                "controller.observer_bandwidth_rad_per_s makes the observer unstable at a control "
                f"period of {self.period_s:g} s. Set it below {2 / self.period_s:.3g}."
            )
        observer = extended_state.create(settings.observer_bandwidth_rad_per_s, self.period_s)
        fit = heat_fit.create(settings.fit_window_s, settings.fit_prior_s, self.period_s)
        self._observer, self._fit = observer[0], fit
        self._learnt += [*_fields(observer[0], "due_s", "temp_c", "heating_k_per_s"), observer[1]]
        self.use_kernel(finite_set.observed_law, model, table, candidates, *observer, *fit)


class FsmpcAdaptive(Fsmpc):
    """Finite-set MPC that learns the heat and the cooling gain, and does not chatter."""

    Settings = FsmpcAdaptiveSettings
    settings: FsmpcAdaptiveSettings
    observed = ("cooling_gain", "resistance_ohm", "unknown_heat_w")

    @property
    def cooling_gain(self) -> float:
        from ecu.observers.thermal_filter import GAIN

        return float(self.estimates[GAIN])

    @property
    def resistance_ohm(self) -> float:
        return float(self.resistance["ohm"])

    @property
    def unknown_heat_w(self) -> float:
        from ecu.observers.thermal_filter import CONSTANT_W

        return float(self.estimates[CONSTANT_W])

    def _use_search(self, model: Any, table: Any, candidates: Any) -> None:
        from ecu.observers import resistance, thermal_filter
        from ecu.problems import adaptive_set

        settings = self.settings
        levels = adaptive_set.level_records(len(self._flows), settings.levels)
        for row, (name, flows) in zip(levels, self._flows.items(), strict=True):
            loop = settings.loops[name]
            row["is_air"] = loop.inlet_signal == "air_temp_c"
            exchanges = np.array([loop.stream_and_wall_w_per_k(flow) for flow in flows])
            row["stream_w_per_k"], row["wall_w_per_k"] = exchanges.T
        constants, work = thermal_filter.create(
            period_s=self.period_s,
            heat_capacity_j_per_k=settings.heat_capacity_j_per_k,
            capacity_ah=settings.capacity_ah,
            gain=settings.heat_transfer_scale,
            gain_spread=settings.gain_spread,
            lag_s=settings.lag_s,
            noise_k=settings.noise_k,
            drift_s=settings.drift_s,
        )
        fit = resistance.create(model["resistance_ohm"], settings.capacity_ah, self.period_s)
        self.estimates, self.resistance = work[thermal_filter.STATE], fit
        """What it has learnt: the filter's state, and the fit's `ohm`."""
        self._learnt += [
            work[: work.shape[1]],
            self.estimates,
            *_fields(constants, "error_k", "seen_k2", "samples", "bias_k", "due_s"),
            *_fields(fit, "ohm", "weight_a2", "current_a", "voltage_v"),
        ]
        held = adaptive_set.held_record(settings.change_cost_j)
        state = model, table, candidates, levels, held, constants, work, fit
        self.use_kernel(adaptive_set.law, *state)
