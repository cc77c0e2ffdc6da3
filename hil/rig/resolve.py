"""From a rig's name and a user's options to one complete, checked rig."""

import copy
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import tomli_w

from hil.bus.protocol import payload
from hil.core.errors import InputError, unknown
from hil.core.settings import Settings, parse_bus_options, validate
from hil.rig import copies, files, plugins
from hil.rig.actuator import Actuator
from hil.rig.faults import parse_fault
from hil.rig.layers import Layers, parse_assignment, read_layers
from hil.rig.mapping_plan import MappingPlan
from hil.rig.messages import declared_in_dbc, protocol_of
from hil.rig.schema import FORMAT, NominalPack, Rig, merged
from hil.rig.signals import Measurement

_OPTION_KEYS = {
    "mode": "run.mode",
    "speed": "run.speed",
    "duration": "run.duration_s",
    "cycle": "run.cycle",
    "speed-unit": "run.speed_unit",
    "column": "run.columns",
    "seed": "run.seed",
    "controller": "controller.name",
    "plant": "plant.model",
    "bus": "bus.spec",
    "keep-running": "bus.ecu_keeps_running",
}


@dataclass(frozen=True)
class Override:
    """One dotted key, set from outside the rig file."""

    key: str
    value: Any
    source: str
    is_added: bool = False
    """Whether it goes to the end of the list at `key`."""


def fault_overrides(faults: Iterable[Any], source: str) -> list[Override]:
    """Faults to add to the rig's own, each a table or the text of `--fault`."""
    tables = [parse_fault(each, source) if isinstance(each, str) else each for each in faults]
    return [Override("faults", table, source, is_added=True) for table in tables]


def option_overrides(options: Mapping[str, Any], prefix: str) -> list[Override]:
    """The rig keys behind those of a run's options that were given."""
    given = {name: value for name, value in options.items() if value is not None}
    bus_options = parse_bus_options(given.pop("bus-option", ()))
    return [
        *(Override(_OPTION_KEYS[name], value, prefix + name) for name, value in given.items()),
        *([Override("bus.options", bus_options, "--bus-option")] if bus_options else []),
    ]


def command_overrides(
    assignments: Iterable[str], faults: Iterable[str], options: Mapping[str, Any]
) -> list[Override]:
    """From a command's `--set`, `--fault` and other options."""
    overrides = [Override(*parse_assignment(text), "--set") for text in assignments]
    return [*overrides, *fault_overrides(faults, "--fault"), *option_overrides(options, "--")]


def resolve(
    name: str | Layers, overrides: Iterable[Override] = (), *, needs_plant: bool = True
) -> Rig:
    """The rig with every default written out, so that it means the same in any later release.

    Unless it `needs_plant` it may have none, and a user's is loaded only for `[safety.pack]`.

    Raises:
        InputError: Naming the key, and the file or option that set it.
    """
    layers = name if isinstance(name, Layers) else read_layers(name)
    controller_in_file = copy.deepcopy(layers.tables.get("controller"))
    # The plant first, so that no key that is given for it counts as one of the plant before.
    for override in sorted(overrides, key=lambda each: each.key != "plant.model"):
        change = layers.append if override.is_added else layers.set
        change(override.key, override.value, override.source)
    own_pack = _take_safety_pack(layers.tables)
    rig = validate(Rig, layers.tables, "", layers.origins)
    if rig.format != FORMAT:
        raise InputError(f"format = {rig.format} is not possible: this release writes {FORMAT}.")
    rig = _with_own_signals(rig, layers)
    for name, actuator in rig.actuators.items():
        _check_measured(rig, f"actuators.{name}.medium", actuator.medium, layers)
    if rig.mapping is not None:
        MappingPlan(rig)
        if rig.changes:
            raise InputError("A rig with a [mapping] has no message for its [[changes]].")
    if (fallback := rig.safety.fallback_controller) not in plugins.installed("controller"):
        raise unknown("safety.fallback_controller", fallback, plugins.installed("controller"))
    tables = rig.model_dump(exclude_none=True)
    if needs_plant or _takes_pack_from_plant(rig, own_pack):
        tables["plant"], own_pack = _plant(rig, layers, own_pack)
    tables["safety"]["pack"] = _safety_pack(rig, layers, own_pack)
    tables["controllers"] = {name: _preset(name, rig, layers) for name in rig.controllers}
    tables["controller"] = _controller(rig, tables["controllers"], controller_in_file, layers)
    resolved = Rig.model_validate(tables)
    resolved.warn(*layers.warnings)
    if layers.originals:
        resolved.originals.update(layers.originals)
        resolved.warn(*copy_warnings(resolved))
    return resolved


def copy_warnings(rig: Rig, keys: Collection[tuple[str, str]] = files.ALL) -> list[str]:
    """On each copy that it takes from a run folder, and whose original has been edited since."""
    return [
        f"{name} differs from the copy in the run folder, and the copy is used."
        for name in copies.edited(files.needed(rig.model_dump(), keys), rig.originals)
    ]


def to_toml(rig: Rig) -> str:
    """The rig as a file that extends nothing."""
    return tomli_w.dumps(rig.model_dump(exclude_none=True))


def _dump(settings: Settings) -> dict[str, Any]:
    return settings.model_dump(mode="json", exclude_none=True)


def _with_own_signals(rig: Rig, layers: Layers) -> Rig:
    """Check its messages. The rig then says all that a user's DBC says of its own signals."""
    protocol_of(rig)
    if rig.bus.dbc is not None:
        measurements, actuators = declared_in_dbc(rig)
        before = _steps({**rig.measurements, **rig.actuators})
        layers.warnings += [
            f"bus.dbc carries {name} in steps of {step}, so its unit and resolution in the rig "
            "file do nothing."
            for name, step in _steps({**measurements, **actuators}).items()
            if before.get(name, step) != step
        ]
        rig = rig.model_copy(update={"measurements": measurements, "actuators": actuators})
        rig = validate(Rig, rig.model_dump(exclude_none=True), "", {"": "bus.dbc"})
    layers.warnings += [
        f"actuators.{name} has neither an effect nor a safe value, so a node in failsafe drives "
        f'it to its max. Add one, as in effect = "heats" or safe = {each.min:g}.'
        for name, each in rig.actuators.items()
        if each.resolution
        and each.effect == "other"
        and not {"effect", "safe"} & layers.tables["actuators"][name].keys()
    ]
    return rig


def _steps(signals: Mapping[str, Measurement | Actuator]) -> dict[str, str]:
    """The resolution of each that has one, with its unit."""
    own = {name: each for name, each in signals.items() if each.resolution}
    return {name: f"{each.resolution:g} {each.unit or ''}".strip() for name, each in own.items()}


def _take_safety_pack(tables: dict[str, Any]) -> Any:
    """It can be checked only together with the plant's defaults."""
    safety = tables.get("safety")
    return safety.pop("pack", {}) if isinstance(safety, dict) else {}


def _takes_pack_from_plant(rig: Rig, own_pack: Any) -> bool:
    """A resolved rig has the whole of `[safety.pack]`, so its ECU can do without a user's code."""
    if (model := rig.plant.get("model")) is None:
        return False
    is_whole = isinstance(own_pack, dict) and own_pack.keys() >= _dump(NominalPack()).keys()
    return not is_whole or plugins.is_installed("plant", str(model))


def _plant(rig: Rig, layers: Layers, own_pack: Any) -> tuple[dict[str, Any], Any]:
    """The table `[plant]`, and `[safety.pack]` with the plant's defaults."""
    model = rig.plant.get("model")
    if not isinstance(model, str):
        raise InputError(
            'The rig needs plant.model: a name, or "FILE.py:CLASS" for your own. '
            "Only `hil ecu` and `hil replay` work without a plant."
        )
    kind = plugins.plant(model)
    idle = layers.other_plants_keys - kind.Settings.model_fields.keys()
    table = {key: value for key, value in rig.plant_table.items() if key not in idle}
    settings = validate(kind.Settings, table, "plant", layers.origins)
    changed = [key.removeprefix("plant.") for key in layers.changed if key.startswith("plant.")]
    layers.warnings += [
        f"plant.{key} does little or nothing on this rig: {reason}."
        for key, reason in kind.idle_keys(settings, changed).items()
    ]
    if isinstance(own_pack, dict):
        nominal = kind.nominal_pack(settings, rig.actuators)
        if rig.mapping is None and (stale := _stale_keys(own_pack, nominal)):
            layers.warnings.append(
                f"[safety.pack] differs from [plant] in {', '.join(stale)}, so the ECU may miss a "
                "stuck sensor or imagine one. Delete that table to get the plant's own figures."
            )
        own_pack = merged(nominal, own_pack)
    return {"model": model, **_dump(settings)}, own_pack


def _safety_pack(rig: Rig, layers: Layers, own_pack: Any) -> dict[str, Any]:
    pack = validate(NominalPack, own_pack, "safety.pack", layers.origins)
    for name in pack.actuators.keys() - rig.actuators.keys():
        raise unknown("actuator in safety.pack.actuators", name, rig.actuators)
    _check_measured(rig, "safety.pack.ambient_signal", pack.ambient_signal, layers)
    return _dump(pack)


def _stale_keys(own: dict[str, Any], nominal: dict[str, Any]) -> list[str]:
    """Only of a table that is whole, as a run's rig.toml has it. Single keys are meant."""
    given = {key: value for key, value in nominal.items() if value is not None}
    if not own.keys() >= given.keys():
        return []
    if "ambient_signal" in given:
        del given["ambient_temp_c"]
    return [key for key, value in given.items() if own[key] != value]


def _check_measured(rig: Rig, key: str, name: str | None, layers: Layers) -> None:
    """Only what the user has named. Another has a stand-in, if the rig does not measure it."""
    signals = payload(*protocol_of(rig).measurements)
    measured = [s.name for s in signals if s.name.endswith("_c") or s.unit in ("degC", "°C")]
    if name is not None and key in layers.origins and name not in measured:
        raise unknown(f"temperature for {key}", name, measured)


def _preset(name: str, rig: Rig, layers: Layers) -> dict[str, Any]:
    """A `[controllers.NAME]` table, with the one that it extends and its defaults."""
    chain = [name]
    while (parent := rig.controllers[chain[-1]].get("extends")) is not None:
        if parent in chain or not isinstance(parent, str) or parent not in rig.controllers:
            raise InputError(
                f"controllers.{chain[-1]}.extends must name another table under [controllers]."
            )
        chain.append(parent)
    table: dict[str, Any] = {}
    for each in reversed(chain):
        table = merged(table, rig.controllers[each])
    table.pop("extends", None)
    if name not in plugins.installed("controller"):
        raise unknown("controller table", name, plugins.installed("controller"))
    schema = plugins.controller(name).Settings
    return _dump(validate(schema, table, f"controllers.{name}", layers.origins))


def _controller(
    rig: Rig, presets: dict[str, dict[str, Any]], in_file: Any, layers: Layers
) -> dict[str, Any]:
    """The `[controller]` table: the name, and the settings that its preset does not give."""
    name = rig.controller.get("name")
    if not isinstance(name, str):
        raise InputError('The rig needs controller.name: one from `hil list`, or "FILE.py:CLASS".')
    schema = plugins.controller(name).Settings
    table = {key: value for key, value in rig.controller.items() if key != "name"}
    if isinstance(in_file, dict) and in_file.get("name", name) != name:
        # The file tunes a controller other than the one chosen: keep what the two have in common.
        theirs = in_file.keys() - {"name"}
        # Only an installed one is asked for its keys: to ask a user's would run its file.
        if in_file["name"] in plugins.installed("controller"):
            theirs &= plugins.controller(in_file["name"]).Settings.model_fields.keys()
        for key in theirs - schema.model_fields.keys():
            if table.get(key) == in_file[key]:
                del table[key]
    missing = [
        k for k, each in schema.model_fields.items() if each.is_required() and k not in table
    ]
    if name not in presets and missing and name in plugins.installed("controller"):
        cure = f"Choose from {', '.join(presets)}, or add" if presets else "Add"
        raise InputError(
            f"The rig {rig.name} has no settings for the controller {name}. "
            f"{cure} a [controllers.{name}] table with {', '.join(missing)}."
        )
    owner = f" for the controller {plugins.short_name(name)}"
    whole = merged(presets.get(name, {}), table)
    settings = _dump(validate(schema, whole, "controller", layers.origins, owner))
    return {"name": name, **(table if name in presets else settings)}
