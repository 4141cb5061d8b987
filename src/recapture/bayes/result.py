"""A posterior, and what can be asked of it."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from recapture.bayes.posterior import quantities, whole_number
from recapture.data import Mask, Survey
from recapture.data.columns import Array
from recapture.data.histories import Histories
from recapture.data.limits import MAX_ROWS, check_limit
from recapture.data.units import hectares_in
from recapture.errors import InputError, check_choice, import_extra
from recapture.inference.fit import Fit

if TYPE_CHECKING:
    import pandas as pd

    from recapture.bayes.model import Model
    from recapture.bayes.spatial import SpatialModel

_DRAWS_IN_A_MAP = 200
_CELLS_AT_ONCE = 5_000_000
_EXTREME = 0.005  # both tails of six statistics: a false alarm in at most 6% of surveys


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class PosteriorFit(Fit):
    """A `Fit` whose estimates are posterior means and SDs, with central 95% credible intervals.

    Methods take a `session` by name, which may be left out if there is only one.

    Attributes:
        survey, masks, histories: the data. It has either the first two or the last.
        theta, sizes: draws of the working coefficients and of each N, chain after chain.
    """

    survey: Survey | None = None
    masks: tuple[Mask, ...] = ()
    histories: Histories | None = None
    theta: Array = field(repr=False)
    sizes: Array = field(repr=False)

    @property
    def draws(self) -> "pd.DataFrame":
        """Columns chain and draw, each row of `estimates`, then the coefficients (`beta.`)."""
        import pandas as pd

        chain, draw = np.divmod(np.arange(len(self.theta)), self.settings["draws"])
        columns = {q.name: q.draws for q in quantities(self._model, self.theta, self.sizes)}
        layout = self._model.layout
        betas = zip(layout.names, layout.basis @ self.theta.T, strict=True)
        columns |= {f"beta.{name}": values for name, values in betas}
        return pd.DataFrame({"chain": chain + 1, "draw": draw + 1, **columns})

    def to_arviz(self) -> Any:
        """The draws as an `arviz.InferenceData`. It needs the `bayes` extra."""
        arviz = import_extra("arviz", "bayes")
        table, chains = self.draws.drop(columns=["chain", "draw"]), self.settings["chains"]
        # netCDF takes a slash in a name for a folder.
        draws = {k.replace("/", "|"): table[k].to_numpy().reshape(chains, -1) for k in table}
        return arviz.from_dict(posterior=draws, posterior_attrs={"inference_library": "recapture"})

    def predictive_check(self, replicates: int = 500) -> Self:
        """This fit with `details["predictive_check"]`, and a warning if the model fails it.

        Each replicate is a new data set from one draw, with new activity centres. A `p_value` is
        the share of replicates above the data, ties counting half: near 0 or 1 is a poor fit.
        """
        replicates = whole_number("replicates", replicates, 50, 100_000)
        rng = np.random.default_rng([self.settings["seed"], 1])
        simulated = [self._model.replicate(*draw, rng) for draw in self._spread(replicates)]
        table = [
            _compared(name, float(value), np.array([one[name] for one in simulated]))
            for name, value in self._model.statistics().items()
        ]
        opening = "The model does not reproduce the data"
        warnings = [text for text in self.warnings if not text.startswith(opening)]
        warnings += [
            f"{opening}: {row['statistic']} is {row['observed']:.4g}, where it predicts "
            f"{row['lower']:.4g} to {row['upper']:.4g}. Try a model with more of the variation in "
            "detection."
            for row in table
            if not _EXTREME < row["p_value"] < 1 - _EXTREME
        ]
        details = {**self.details, "predictive_check": table}
        return replace(self, details=details, warnings=tuple(warnings))

    def realised_density(self, session: str | None = None) -> Array:
        """Posterior mean density of activity centres in each cell of the mask, in the unit of D.

        It is the sum of uncertain positions, and so smoother than the truth far from detectors.
        """
        model, j = self._spatial(session)
        n, draws = model.detected[j], list(self._spread(_DRAWS_IN_A_MAP))
        detected, missed = np.zeros((2, len(self.masks[j])))
        for theta, sizes in draws:
            whole = model.whole(theta)
            detected += model.likelihood.integrals.centres(whole, j, np.arange(n), True)[0]
            missed += (sizes[j] - n + 1e-9) * model.missed_shares(theta, j)
        # Scaled to the exact mean of N, so that the map adds up to the estimate.
        missed *= ((self.estimate("N", **model.levels[j]).estimate or 0) - n) / missed.sum()
        per_cell = hectares_in(self.settings["per"]) / self.masks[j].cell_area
        return (detected / len(draws) + missed) * per_cell

    def centre_draws(self, session: str | None = None, draws: int = 100) -> "pd.DataFrame":
        """Activity centres of the whole population: columns draw, animal, x and y, in metres.

        Each draw has N rows. Animals that were never detected have no name.
        """
        import pandas as pd

        model, j = self._spatial(session)
        draws = whole_number("draws", draws, 1, MAX_ROWS)
        check_limit(
            "Activity centres", draws * self.sizes[:, j].mean(), MAX_ROWS, "Take fewer draws."
        )
        mask, names = self.masks[j], model.survey.sessions[j].animals
        rng = np.random.default_rng([self.settings["seed"], 2, j])
        cells, animals, counts = [], [], []
        for theta, sizes in self._spread(draws):
            missed = sizes[j] - len(names)
            cells += [*_detected_cells(model, theta, j, rng)]
            cells.append(rng.choice(len(mask), missed, p=model.missed_shares(theta, j)))
            animals += [*names, *[None] * missed]
            counts.append(sizes[j])
        xy = mask.xy[np.concatenate(cells)]
        x, y = (xy + rng.uniform(-0.5, 0.5, xy.shape) * mask.spacing).T
        draw = np.repeat(np.arange(1, draws + 1), counts)
        return pd.DataFrame({"draw": draw, "animal": animals, "x": x, "y": y})

    @property
    def is_conditional(self) -> bool:
        """Whether maximum likelihood needs `conditional` to fit the same model."""
        return self._model.is_varied

    @cached_property
    def _model(self) -> "Model":
        given = {key: self.settings[key] for key in ("model", "fixed")}
        if self.histories is not None:
            from recapture.bayes.closed import ClosedModel

            return ClosedModel(self.histories, **given)
        from recapture.bayes.spatial_setup import spatial_model, specify_posterior

        assert self.survey is not None
        given |= {
            key: self.settings.get(key) for key in ("detection", "classes", "per", "distance")
        }
        spec = specify_posterior(self.survey, **given)
        return spatial_model(self.survey, self.masks, spec, self.settings["sigma_max"])

    def _spatial(self, session: str | None) -> tuple["SpatialModel", int]:
        if self.survey is None:
            raise InputError("Capture histories have no places, so no map or activity centres.")
        names = [s.name for s in self.survey.sessions]
        session = names[0] if session is None and len(names) == 1 else session
        check_choice("session", session, names)
        return self._model, names.index(str(session))  # type: ignore[return-value]

    def _spread(self, count: int) -> Iterator[tuple[Array, Array]]:
        """`count` draws of theta and N, evenly spread over the chains."""
        chosen = np.arange(count) * len(self.theta) // count
        return zip(self.theta[chosen], self.sizes[chosen], strict=True)


def _detected_cells(
    model: "SpatialModel", theta: Array, j: int, rng: np.random.Generator
) -> Iterator[Array]:
    n, step = model.detected[j], max(_CELLS_AT_ONCE // len(model.masks[j]), 1)
    for start in range(0, n, step):
        animals = np.arange(start, min(start + step, n))
        running = model.likelihood.integrals.centres(model.whole(theta), j, animals).cumsum(axis=1)
        yield (running < rng.random((len(animals), 1)) * running[:, -1:]).sum(axis=1)


def _compared(name: str, observed: float, simulated: Array) -> dict[str, Any]:
    lower, median, upper = np.quantile(simulated, (0.025, 0.5, 0.975)).tolist()
    ties = np.isclose(simulated, observed)
    p_value = float(np.where(ties, 0.5, simulated > observed).mean())
    figures = {"observed": observed, "lower": lower, "median": median, "upper": upper}
    return {"statistic": name, **figures, "p_value": p_value}
