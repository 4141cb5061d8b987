"""The population processes and estimators that a study file can name.

A file can reach only these, never an import path, so a shared study cannot run code.
"""

from collections.abc import Mapping
from importlib import import_module
from typing import Any

from recapture.simulate.settings import SettingsError, unknown

PROCESSES = {
    "residents": "recapture.simulate.residents:Residents",
    "unplaced": "recapture.simulate.unplaced:Unplaced",
    "time-to-event": "recapture.simulate.demography:TimeToEvent",
    "open": "recapture.simulate.open_population:OpenPopulation",
    "fission-fusion": "recapture.simulate.movement:FissionFusion",
}

ESTIMATORS = {
    "plain": "recapture.study.estimators.spatial:Spatial",
    "analyse": "recapture.study.estimators.spatial:Analysed",
    "chat": "recapture.study.estimators.spatial:Inflated",
    "grouped": "recapture.study.estimators.grouped:Grouped",
    "grouped-latent": "recapture.study.estimators.grouped:GroupedLatent",
    "posterior": "recapture.study.estimators.posterior:Posterior",
    "open": "recapture.study.estimators.open_population:Open",
    "closed": "recapture.study.estimators.nonspatial:Closed",
    "popan": "recapture.study.estimators.nonspatial:Popan",
    "robust": "recapture.study.estimators.nonspatial:Robust",
    "robust-mixture": "recapture.study.estimators.nonspatial:RobustMixture",
}


def find_part(name: object, table: Mapping[str, Any], what: str, key: tuple[str, ...]) -> Any:
    """The class called `name` in `table`, whose entries are classes or "module:attribute"."""
    if not isinstance(name, str) or name not in table:
        raise SettingsError((key, unknown(f"{what} {name!r}", str(name), list(table))))
    if not isinstance(table[name], str):
        return table[name]
    module, attribute = table[name].split(":")
    return getattr(import_module(module), attribute)
