"""`hil list`."""

from hil.cli.options import Json
from hil.cli.terminal import console, print_json, table


def command(as_json: Json = False) -> None:
    """List the rigs, controllers, cycles, faults and studies."""
    from hil.tools.catalog import read_catalog

    catalog = read_catalog()
    if as_json:
        print_json(catalog)
        return
    rigs = table(("Rig", "Description", "Controllers, default first"), numbers=False)
    for rig in catalog["rigs"]:
        rigs.add_row(rig["name"], rig["description"], ", ".join(rig["controllers"]))
    controllers = table(("Controller", "Description"), numbers=False)
    for controller in catalog["controllers"]:
        controllers.add_row(controller["name"], controller["description"])
    cycles = table(("Cycle", "Description", "Length"), numbers=False)
    for cycle in catalog["cycles"]:
        length = f"{cycle['duration_s']:,} s, {cycle['distance_km']:.1f} km"
        cycles.add_row(cycle["name"], cycle["description"], length)
    faults = table(("Fault", "Description", "Keys"), numbers=False)
    for fault in catalog["faults"]:
        keys = " ".join(f"{key}={value}" for key, value in fault["defaults"].items())
        faults.add_row(fault["name"], fault["description"], keys)
    studies = table(("Study", "Description"), numbers=False)
    for study in catalog["studies"]:
        studies.add_row(study["name"], study["description"])
    console().print(rigs, "", controllers, "", cycles, "", faults, "", studies)
