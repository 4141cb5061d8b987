"""New histories from a fitted model of an open population, or from stated values."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from recapture.data.columns import Array
from recapture.data.histories import Histories, check_size
from recapture.errors import InputError, check_choice
from recapture.nonspatial.cjs import Cjs
from recapture.nonspatial.known_fate import KnownFate
from recapture.nonspatial.live_dead import LiveDead
from recapture.nonspatial.model import read_model
from recapture.nonspatial.multistate import Multistate
from recapture.nonspatial.open import OpenLikelihood
from recapture.nonspatial.popan import Popan
from recapture.nonspatial.pradel import RECRUITMENTS, Pradel
from recapture.nonspatial.recovery import FORMS, Recovery
from recapture.nonspatial.result import HistoryFit
from recapture.nonspatial.walk import advance

_MODELS = {
    own.family: own for own in (Cjs, Popan, Pradel, Multistate, KnownFate, Recovery, LiveDead)
}


def simulate_histories(
    model: HistoryFit | str,
    *,
    values: Mapping[str, float] | None = None,
    animals: int = 500,
    occasions: int = 6,
    states: Sequence[str] = (),
    intervals: Sequence[float] | None = None,
    seed: int | np.random.Generator | None = None,
) -> Histories:
    """Draw one data set.

    Args:
        model: a fit of an open population, whose animals are released again as they were, with
            their covariates (in POPAN and Pradel's model, as many are caught). Or the name of a
            command, such as "multistate", with the arguments that follow.
        values: of every parameter, written as for `fixed`: `{"phi": 0.8, "psi[A:B]": 0.2}`.
        animals: how many are marked, evenly over occasions and states.
        states: their names, for "multistate".

    >>> values = {"phi": 0.8, "p": 0.5, "psi[A:B]": 0.2, "psi[B:A]": 0.1}
    >>> rc.simulate_histories("multistate", values=values, states=["A", "B"], seed=1).n_animals
    500
    """
    family = model if isinstance(model, str) else getattr(model, "family", type(model).__name__)
    check_choice("model to simulate:", family, _MODELS)
    if isinstance(model, str):
        histories = _releases(family, animals, occasions, tuple(states), intervals)
        settings, theta = _settings(family, values or {}), np.zeros(0)
    else:
        assert model.optimum is not None
        histories, settings, theta = model.histories, dict(model.settings), model.optimum.theta
    own = [settings[key] for key in ("recruitment", "form") if key in settings]
    parameters = (*_MODELS[family].parameters, *(FORMS.get(name, name) for name in own))
    formulas, fixed, conditional = map(settings.get, ("model", "fixed", "conditional"))
    asked = read_model(histories, parameters, formulas or (), fixed, conditional, settings)
    likelihood = _MODELS[family](asked)
    if likelihood.layout.size != len(theta):
        raise InputError(f"`values` lacks some of {', '.join(likelihood.layout.designs)}.")
    if "B" in likelihood.built_in or likelihood.lacks_future:
        raise InputError(
            "This model cannot be simulated: it has the term B, or a covariate that is unknown at "
            "times when an animal could have been alive."
        )
    check_size(histories.n_animals, histories.captures.shape[1])
    return _draw(likelihood, theta, np.random.default_rng(seed))


def _settings(family: str, values: Mapping[str, float]) -> dict:
    names = {key.partition("[")[0].strip() for key in values}
    settings: dict = {"fixed": values}
    if family == "popan":
        raise InputError("Simulate POPAN from a fit, or state recruitment per head with 'pradel'.")
    if family == "pradel":
        settings["recruitment"] = next((name for name in RECRUITMENTS if name in names), "f")
    if family == "recovery":
        settings["form"] = "seber" if "reporting" in names else "brownie"
    return settings


def _releases(
    family: str, animals: int, occasions: int, states: tuple[str, ...], intervals: object
) -> Histories:
    """Histories of one capture each, spread over the occasions from which more can be learnt."""
    if not all(isinstance(x, int | np.integer) for x in (animals, occasions)) or occasions < 2:
        raise InputError(
            "`animals` and `occasions` must be whole numbers, with 2 occasions or more."
        )
    if bool(states) != (family == "multistate"):
        raise InputError("`states` names the states of 'multistate', and is for that model only.")
    check_size(occasions * max(len(states), 1), 2 * occasions)
    paired, kinds = issubclass(_MODELS[family], KnownFate | Recovery), max(len(states), 1)
    columns = np.eye(occasions * (1 + paired), dtype=int)[:: 1 + paired][: occasions - (not paired)]
    codes = np.vstack([columns * (k + 1) for k in range(kinds)])
    counts = animals // len(codes) + (np.arange(len(codes)) < animals % len(codes))
    codes, counts = codes[counts > 0], counts[counts > 0]
    if family == "known-fate":  # followed to the end
        codes[:, ::2] = codes[:, ::2].cumsum(axis=1)
    return Histories(
        codes > 0,
        counts,
        intervals=intervals,  # type: ignore[arg-type]
        states=codes if states else None,
        state_names=states,
        live_dead=paired,
    )


def _draw(likelihood: OpenLikelihood, theta: Array, rng: np.random.Generator) -> Histories:
    histories = likelihood.histories
    row = np.repeat(np.arange(len(histories.counts)), histories.counts)
    if isinstance(likelihood, KnownFate):
        codes, removed = _fates(likelihood, theta, row, rng), np.zeros(len(row), bool)
    else:
        codes, removed = _sightings(likelihood, theta, row, rng)
        if histories.live_dead:
            codes = np.stack([codes[:, :-1] == 1, codes[:, 1:] == 2], axis=2).reshape(len(row), -1)
    return replace(
        histories,
        captures=codes > 0,
        counts=np.ones(len(row), int),
        removed=removed,
        unsampled=None if histories.unsampled is None else histories.unsampled[row] & (codes == 0),
        covariates={name: column[row] for name, column in histories.covariates.items()},
        states=None if histories.states is None else codes,
        animals=(),
        notes=(),
        sources={},
        findings=(),
    )


def _sightings(
    likelihood: OpenLikelihood, theta: Array, row: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Each release draws one uniform number, and is next seen where its chances first exceed it.

    Animals are lost on capture at the observed rate, which the model leaves free.
    """
    histories, chain, values = likelihood.histories, likelihood.chain, likelihood.values(theta)
    profile, size, certain = likelihood.profiles.of_row[row], len(row), np.eye(chain.steps.states)
    codes, removed = np.zeros((size, chain.steps.length), np.int8), np.zeros(size, bool)
    unseen, luck = np.zeros((size, len(certain))), rng.random(size)
    first = np.full(size, -1) if chain.steps.entry >= 0 else histories.first[row]
    if chain.steps.entry >= 0:
        unseen[:, chain.steps.entry] = 1.0
        log_zero = chain(likelihood.expand(likelihood.cells.eta(theta)), likelihood.mode)[2]
        luck *= -np.expm1(log_zero)[profile] * (1 - 1e-12)
    loss = histories.counts @ histories.removed / histories.n_detections
    for step in range(chain.steps.length):
        seen, unseen = advance(chain, values, profile, step, unseen)
        reached = seen.cumsum(axis=1) > luck[:, None]
        luck -= seen.sum(axis=1)
        codes[:, step] = np.where(reached[:, -1], reached.argmax(axis=1) + 1, 0)
        codes[first == step, step] = likelihood.sightings[row[first == step], step]
        caught = np.flatnonzero(codes[:, step])
        alive = ~(histories.live_dead & (codes[caught, step] == 2))
        removed[caught] = (rng.random(len(caught)) < loss) & alive
        unseen[caught] = certain[codes[caught, step] - 1] * ~removed[caught, None]
        luck[caught] = rng.random(len(caught))
    return codes, removed


def _fates(likelihood: KnownFate, theta: Array, row: Array, rng: np.random.Generator) -> Array:
    """Animals are followed as they were; those that died, onwards at the usual risk of loss."""
    histories, watched = likelihood.histories, likelihood.at_risk
    died, shape = histories.dead.any(axis=1), (len(row), histories.n_occasions)
    lost = histories.counts @ (~died & ~watched[:, -1]) / likelihood.sample_size
    after_death = np.arange(shape[1]) > np.where(died, histories.last, shape[1])[row, None]
    kept = np.cumsum(after_death & (rng.random(shape) < lost), axis=1) == 0
    chances = likelihood.values(theta)[likelihood.survived[..., 0, 0]]
    chances = np.broadcast_to(chances, (len(likelihood.profiles), shape[1]))
    dies = rng.random(shape) >= chances[likelihood.profiles.of_row[row]]
    at_risk = (watched[row] | after_death) & kept
    # Deaths out of sight do not matter: what is seen is conditional on being alive at the start.
    at_risk &= np.cumsum(dies & at_risk, axis=1) == (dies & at_risk)
    return np.stack([at_risk, dies & at_risk], axis=2).reshape(len(row), -1)
