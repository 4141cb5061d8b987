"""Checked settings, with the same keys and messages in a study file and in Python."""

import reprlib
from collections.abc import Iterator, Mapping
from difflib import get_close_matches
from typing import TYPE_CHECKING, Annotated, Any, Self, get_args

from pydantic import BaseModel, ConfigDict, Field, ValidationError, ValidationInfo, field_validator

from recapture.errors import InputError

Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Probability = Annotated[float, Field(ge=0, le=1)]
Count = Annotated[int, Field(ge=1)]
CV = Annotated[float, Field(ge=0, le=10)]

Fault = tuple[tuple[str, ...], str]
"""The path of a key, and what is wrong with it."""


class SettingsError(InputError):
    """Keeps each problem's key apart, so that an enclosing table can put its own name first."""

    def __init__(self, *faults: Fault) -> None:
        super().__init__(*(f"{'.'.join(key)}: {text}" if key else text for key, text in faults))
        self.args = faults

    def within(self, *table: str) -> "SettingsError":
        return SettingsError(*(((*table, *key), text) for key, text in self.args))


class Settings(BaseModel):
    """Immutable options. Unknown keys and impossible values raise `InputError`."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        arbitrary_types_allowed=True,
        defer_build=True,
    )

    if not TYPE_CHECKING:  # type checkers keep the signature made from the fields

        def __init__(self, /, **values: Any) -> None:
            try:
                super().__init__(**values)
            except ValidationError as error:
                raise SettingsError(*_faults(error, list(type(self).model_fields))) from None

    @classmethod
    def from_table(cls, table: "Mapping[str, Any] | Self", *name: str) -> Self:
        """Check `table`, whose own key is `name`."""
        if isinstance(table, cls):
            return table
        if not isinstance(table, Mapping):
            raise SettingsError((name, f"give a table of settings, not {reprlib.repr(table)}."))
        try:
            return cls(**{str(key): value for key, value in table.items()})
        except SettingsError as error:
            raise error.within(*name) from None

    @field_validator("*", mode="before")
    @classmethod
    def _keep_booleans_apart(cls, value: Any, info: ValidationInfo) -> Any:
        # Pydantic would read `group_size = true` as 1.
        annotation = cls.model_fields[str(info.field_name)].annotation
        if isinstance(value, bool) and not {bool, Any} & {annotation, *get_args(annotation)}:
            raise ValueError("true and false have no meaning here.")
        return value


def unknown(what: str, name: str, known: list[str]) -> str:
    near = get_close_matches(name, known, n=1)
    hint = f" Did you mean {near[0]!r}?" if near else ""
    return f"unknown {what}.{hint} Choose from: {', '.join(known)}."


def _faults(error: ValidationError, known: list[str]) -> Iterator[Fault]:
    # A union of types reports once for each type: keep the report that got furthest.
    problems = {_key(problem["loc"]): problem for problem in reversed(error.errors())}
    for key, problem in reversed(problems.items()):
        if any(other != key and other[: len(key)] == key for other in problems):
            continue
        cause = problem.get("ctx", {}).get("error")
        if isinstance(cause, SettingsError):
            yield from cause.within(*key).args
        elif cause is not None:
            yield key, str(cause)
        elif problem["type"] == "extra_forbidden":
            yield key, unknown("key", key[-1], known)
        elif problem["type"] == "missing":
            yield key, "this is required. Add it."
        else:
            rule = problem["msg"].replace("Input should", "it should").replace("tuple", "list")
            yield key, f"{reprlib.repr(problem['input'])} cannot be used: {rule}."


def _key(location: tuple[int | str, ...]) -> tuple[str, ...]:
    """Pydantic's location without the names it gives to the members of a union."""
    names = [str(part + 1) if isinstance(part, int) else part for part in location]
    types = ("int", "float", "str", "bool")
    return tuple(
        name
        for depth, name in enumerate(names)
        if not depth or not (name in types or "[" in name or name.startswith("constrained-"))
    )
