"""`recapture example`."""

from importlib.resources import files
from pathlib import Path
from typing import Annotated

from typer import Argument

from recapture.errors import InputError


def example(folder: Annotated[Path, Argument(help="Where to write the files.")]) -> None:
    """Write a small simulated survey to try the other commands on."""
    from recapture.io.files import write_atomic

    contents = {folder / f.name: f.read_bytes() for f in (files("recapture") / "example").iterdir()}
    for path, data in contents.items():
        if path.exists() and path.read_bytes() != data:
            raise InputError(f"{path} exists and would be overwritten. Choose another folder.")
    for path, data in contents.items():
        write_atomic(path, data)
    print(f"Wrote a simulated survey. Try:  recapture fit {folder}")
