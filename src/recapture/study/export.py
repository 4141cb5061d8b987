"""One simulation as the files that the fitting commands read, with its truth beside them."""

import json
import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from recapture import io
from recapture.errors import InputError
from recapture.inference.fit import plain
from recapture.io.files import write_atomic, write_csv
from recapture.simulate import Population, Simulation

FORMAT = 1
TRUTH = "truth.json"
_FILES = ("captures.csv", "detectors.csv", "survey.json", "mask.csv", "population.csv")
_HISTORIES = "histories.inp"
_TRACKS = ("positions.csv", "association.csv", "tracks.png", "association.png")


def write_simulation(
    simulation: Simulation, folder: str | os.PathLike[str], *, crs: str | None = None
) -> list[Path]:
    """Write the data, mask, animals and true values; several data sets go in part-1, part-2...

    An earlier simulation in `folder` is replaced, but nothing else is: it may be field data.
    `crs` names the system that the coordinates are in.
    """
    folder = Path(folder)
    _clear(folder)
    truth = {"format": FORMAT, "truth": simulation.truth, "extra": simulation.extra}
    note = {"note": "Simulated data. Lengths are metres; D is per hectare."}
    write_atomic(folder / TRUTH, json.dumps(plain(note | truth), indent=2) + "\n")
    survey = simulation.survey
    if survey is not None:
        survey = replace(survey, crs=crs or survey.crs)
        io.write_survey(survey, folder)
    if simulation.mask is not None:
        io.write_mask(simulation.mask, folder / "mask.csv", survey=survey)
    if simulation.histories is not None:
        from recapture.io.histories.reader import write_inp

        write_inp(simulation.histories, folder / _HISTORIES)
    if simulation.population is not None:
        _write_population(simulation.population, folder / "population.csv")
    paths = [folder / name for name in (*_FILES, _HISTORIES, TRUTH) if (folder / name).exists()]
    for number, part in enumerate(simulation.data_sets() if simulation.parts else (), start=1):
        paths += write_simulation(part, folder / f"part-{number}", crs=crs)
    return paths


def _clear(folder: Path) -> None:
    names = (*_FILES, _HISTORIES, *_TRACKS)
    found = [folder / name for name in names if (folder / name).exists()]
    if found and not (folder / TRUTH).exists():
        raise InputError(f"{found[0]} exists and is not from a simulation. Choose another --out.")
    for path in found:
        path.unlink()
    for truth in list(folder.glob(f"part-*/{TRUTH}")):
        _clear(truth.parent)
        truth.unlink()


def _write_population(population: Population, path: Path) -> None:
    import pandas as pd

    columns = {
        "animal": np.arange(1, len(population) + 1),
        "x": population.xy[:, 0],
        "y": population.xy[:, 1],
        "group": [f"g{group + 1}" for group in population.group.tolist()],
    }
    if population.classes:
        columns[population.class_column] = np.array(population.classes)[population.kind]
    write_csv(path, pd.DataFrame(columns))
