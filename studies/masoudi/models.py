"""Sections 3.1.2 to 3.1.5."""

import numpy as np

from ecu.design.identification import Identification
from hil.results.report import overlays
from hil.tools.compare.summary import add_runs
from hil.tools.study.findings import Findings

from .scenes import PRIUS, US06, on

_PAPERS_PERCENT = {"udds": 0.78, "us06": 1.56, "ftp75": 0.47}
_SIGNIFICANT = 0.8


def run(study: Findings) -> None:
    study.remarks.append(
        "As `hil identify` does it: the error is equation 3.22, on runs with a random fan that "
        "the fit has not seen. Both plant models are calibrated to the same full fan."
    )
    identification = Identification(PRIUS)
    models = {count: identification.fit(count) for count in (3, 5)}
    errors = {
        count: {cycle: model.error_percent(each) for cycle, each in identification.checks.items()}
        for count, model in models.items()
    }
    for cycle, paper in _PAPERS_PERCENT.items():
        found = errors[3][cycle]
        statement = f"The three-parameter model follows the plant on {cycle}"
        study.claim(statement, f"{paper}%", f"{found:.2f}%", found <= paper)
    three, five = (float(np.mean(list(each.values()))) for each in errors.values())
    study.claim(
        "Five parameters are not much better than three",
        "section 3.1.5",
        f"mean errors of {five:.2f}% and {three:.2f}%",
        five > _SIGNIFICANT * three,
    )
    keys = "a1", "a2", "a3", "a4", "a5"
    rows = [
        (str(count), *(f"{m.constants[key]:.4g}" if key in m.constants else "" for key in keys))
        for count, m in models.items()
    ]
    study.add_table("Fitted constants", ("Parameters", *keys), rows)
    for cycle, check in identification.checks.items():
        runs = {
            f"{count} parameters": check | {"pack_temp_c": m.predict(check)}
            for count, m in models.items()
        }
        study.plots[f"Plant and model on {cycle}"] = overlays.over_time(
            {"plant": check} | runs, ["pack_temp_c"]
        )

    trials = {
        f"{cycle}, {model}": on(cycle).set({"plant.fan_model": model}).under("thermostat").run()
        for cycle in ("udds", US06)
        for model in ("on-off", "tube-bank")
    }
    add_runs(
        study, "Autonomie's on/off model and the tube bank, under the thermostat", "Plant", trials
    )
