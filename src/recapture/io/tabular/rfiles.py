"""R's .RData and .rds files as plain values. They are parsed as data; nothing in them is run."""

import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from recapture.errors import InputError, import_extra
from recapture.io.tabular.packed import first_bytes, unpacked

_PLAIN = (b"RDX2\n", b"RDX3\n", b"RDA2\n", b"RDA3\n", b"X\n\x00\x00")


@dataclass(frozen=True)
class RValue:
    """A vector (an array) or list (of RValue), with its attributes. Code and the like are None."""

    value: Any = None
    attributes: dict[str, "RValue"] = field(default_factory=dict)

    def get(self, name: str) -> "RValue":
        return self.attributes.get(name, RValue())

    def texts(self, name: str) -> list[str]:
        value = self.get(name).value
        return [] if value is None else [str(text) for text in value]

    def is_a(self, name: str) -> bool:
        return name in self.texts("class")

    @property
    def array(self) -> Any:
        """The vector in its dimensions, or a factor as its labels."""
        if self.is_a("factor"):
            labels = np.array([None, *self.texts("levels")], object)
            return labels[np.nan_to_num(self.value).astype(int)]
        shape = self.get("dim").value
        return self.value if shape is None else self.value.reshape(shape.astype(int), order="F")

    @property
    def items(self) -> dict[str, "RValue"]:
        """The elements of a list or the columns of a data frame, by name or number."""
        if not isinstance(self.value, list):  # a plain vector can have names too
            return {}
        names = self.texts("names") or [str(j + 1) for j in range(len(self.value))]
        return dict(zip(names, self.value, strict=True))


def is_r_file(data: bytes) -> bool:
    return first_bytes(data).startswith(_PLAIN)


def read_r(data: bytes, name: str) -> dict[str, RValue]:
    """The objects of an .RData file by name, or that of an .rds file under the name ''."""
    parser = import_extra("rdata", "r").parser
    try:
        data = unpacked(data, name)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            root = parser.parse_data(data, extension=".rds" if data[:1] == b"X" else ".rda").object
        return {"": _convert(root)} if data[:1] == b"X" else _pairs(root)
    except InputError:
        raise
    except Exception as error:  # the parser raises many kinds
        raise InputError(
            f"{name} cannot be read as an R file ({type(error).__name__}). In R, save only the "
            "survey with saveRDS(), or export it with secr's write.capthist()."
        ) from error


def _target(node: Any) -> Any:
    return node.referenced_object if node.info.type.name == "REF" else node


def _pairs(node: Any) -> dict[str, RValue]:
    pairs = {}
    while node is not None and node.info.type.name == "LIST":
        head, rest = node.value
        pairs[str(_text(_target(node.tag).value))] = _convert(head)
        node = rest
    return pairs


def _text(node: Any) -> str | None:
    if node.value is None:
        return None
    try:
        return node.value.decode("utf-8")
    except UnicodeDecodeError:
        return node.value.decode("latin-1")


def _convert(node: Any) -> RValue:
    kind = node.info.type.name
    value: Any
    if kind in ("INT", "REAL", "LGL"):
        value = np.ma.filled(np.ma.asarray(node.value).astype(float), np.nan)
    elif kind == "STR":
        value = np.array([_text(item) for item in node.value], object)
    elif kind == "VEC":
        value = [_convert(item) for item in node.value]
    else:
        return RValue()
    found = RValue(value, _pairs(node.attributes))
    if kind == "VEC" and len(found.texts("names")) not in (0, len(value)):
        raise ValueError("a list has more or fewer names than elements")
    return found
