"""Values that the user holds: everywhere, or at some times, states, moves or groups."""

import math
import re
from collections.abc import Collection, Mapping

import numpy as np

from recapture.data.columns import Array
from recapture.errors import InputError, check_choice
from recapture.inference.formula import Formula
from recapture.nonspatial.terms import Term

RATES = ("f", "lambda")  # on a log link; all else is a probability


class Fixed:
    """`{"phi": 1}`, `{"p[3]": 0}` at a time, `{"psi[B:A]": 0}` for a move, `{"p[sex=f,t=3]": 0}`.

    Attributes:
        held: each parameter, where it is held, and its value; the more particular come later.
    """

    def __init__(
        self,
        fixed: Mapping[str, float] | None,
        parameters: Collection[str],
        states: Collection[str] = (),
    ) -> None:
        self.parameters, self.states = parameters, states
        self.held: list[tuple[str, dict[str, str], float]] = []
        for key, value in (fixed or {}).items():
            found = re.fullmatch(r"(.*?)\s*(?:\[([^\[]{1,200})\])?", str(key).strip(), re.DOTALL)
            assert found is not None
            name, is_number = found[1], isinstance(value, int | float | np.number)
            check_choice("parameter to fix:", name, parameters)
            if name in RATES and not (is_number and 0 <= value < math.inf):
                raise InputError(f"{key} is a rate: fix it at 0 or more, not at {value!r}.")
            if name not in RATES and not (is_number and 0 <= value <= 1):
                raise InputError(f"{key} is a probability: fix it from 0 to 1, not at {value!r}.")
            where: dict[str, str] = {}
            for part in found[2].split(",") if found[2] else ():
                if (own := self._place(name, part.strip())).keys() & where.keys():
                    raise InputError(f"{key} names two places. Repeat --fix for each.")
                where |= own
            # The logit of x / (1 + x) is the logarithm of x.
            self.held.append((name, where, value / (1 + value) if name in RATES else float(value)))
        self.held.sort(key=lambda each: len(each[1]))

    def _place(self, name: str, text: str) -> dict[str, str]:
        for mark in "=:":
            left, found, right = (part.strip() for part in text.partition(mark))
            if found:
                return {left: right} if mark == "=" else {"state": left, "to": right}
        if text.isdecimal() and text in self.states:
            raise InputError(
                f"{name}[{text}] could be a time or a state. Write {name}[t={text}] or "
                f"{name}[state={text}]."
            )
        return {"t" if text.isdecimal() or not self.states else "state": text}

    def places(self, parameter: str) -> list[str]:
        """The terms by which `parameter` is held."""
        keys = (key for name, where, _ in self.held if name == parameter for key in where)
        return list(dict.fromkeys(keys))

    def over(
        self, formula: Formula, times: Array, axes: Mapping[str, Term], never: Array | None = None
    ) -> Array | None:
        """With four axes, NaN where free and 0 where `never`. `times` are numbered from 1."""
        own = [(where, value) for name, where, value in self.held if name == formula.parameter]
        if not own and never is None:
            return None
        name, values = formula.parameter, np.full((1, len(times), 1, 1), np.nan)
        for where, value in own:
            if not where and formula.variables:
                raise InputError(
                    f"{name} is fixed, so it cannot follow '{formula}'. Drop one of them."
                )
            chosen = np.ones(values.shape, bool)
            if "to" in axes and not {"state", "to"} <= where.keys():  # staying is no move
                chosen = chosen & (axes["state"].codes != axes["to"].codes)
            for key, level in where.items():
                check_choice(f"term by which to fix {name}:", key, ["t", *axes])
                if key != "t":
                    levels = list(axes[key].values)
                    check_choice(f"{key} at which to fix {name}:", level, levels)
                    chosen = chosen & (axes[key].codes == levels.index(level))
                elif level.isdecimal() and int(level) in times.tolist():
                    chosen = chosen & (times == int(level))[:, None, None]
                else:
                    span = f"{times[0]} to {times[-1]}" if len(times) else "none"
                    raise InputError(f"There is no {name}[{level}] to fix. Its times are {span}.")
            values = np.where(chosen, value, values)
        return values if never is None else np.where(never, 0.0, values)
