"""Read the files that a study's `[design]` names."""

import os
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from recapture import io
from recapture.data import Mask, Survey
from recapture.errors import InputError
from recapture.io.maps.distances import read_distances
from recapture.simulate.settings import SettingsError
from recapture.study.schema import Table, as_list

_NAMES = str | os.PathLike


@dataclass
class DesignFiles:
    """Paths are relative to `folder`. Each file is read once, however many scenarios use it."""

    folder: Path
    _read: dict[Hashable, Any] = field(default_factory=dict)

    def resolve(self, design: Table) -> Table:
        """`design` with objects in place of the names of files, all in one system of metres."""
        table, frame = dict(design), None
        if isinstance(design.get("detectors"), _NAMES):
            options = {key: table.pop(key, None) for key in ("units", "crs")}
            options["detector"] = design.get("detector")
            path = self.folder / design["detectors"]
            frame = self._once("detectors", io.read_detectors, path, **options)
            if len(frame.sessions) > 1:
                text = "the file has several sessions. Keep the detectors of one."
                raise SettingsError((("design", "detectors"), text))
            table |= {"detectors": frame.sessions[0].detectors, "crs": frame.crs}
        if isinstance(design.get("mask"), _NAMES):
            path = self.folder / design["mask"]
            table["mask"] = self._once("mask", io.read_mask, path, survey=frame)
        if isinstance(design.get("distances"), _NAMES):
            if frame is None or "mask" not in table:
                text = "it needs the files `detectors` and `mask`, for its columns and rows."
                raise SettingsError((("design", "distances"), text))
            path, whose = (
                self.folder / design["distances"],
                {"survey": frame, "mask": table["mask"]},
            )
            table["distances"] = self._once("distances", read_distances, path, **whose)
        if isinstance(design.get("habitat"), _NAMES | list):
            table["habitat"] = self._habitat(design["habitat"], frame)
            table["crs"] = table["habitat"].crs or table.get("crs")
        return table

    def _habitat(self, names: Any, frame: Survey | None) -> Any:
        from recapture.io.maps.habitat import read_habitat

        paths = tuple(self.folder / str(name) for name in as_list(names))
        return self._once("habitat", read_habitat, paths, survey=frame)

    def _once(self, key: str, read: Callable[..., Any], path: Any, **options: Any) -> Any:
        for name, value in options.items():
            if not isinstance(value, str | Survey | Mask | None):
                raise SettingsError((("design", name), f"{value!r} cannot be used: give text."))
        asked = (key, path, *options.values())
        if asked not in self._read:
            try:
                given = {name: value for name, value in options.items() if value is not None}
                self._read[asked] = read(path, **given)
            except InputError as error:
                raise SettingsError(*((("design", key), text) for text in error.problems)) from None
        return self._read[asked]
