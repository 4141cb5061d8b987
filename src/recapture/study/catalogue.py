"""The studies that come with the package: the TOML files in `studies/`."""

import os
import tomllib
from pathlib import Path

from recapture.errors import InputError, check_choice
from recapture.io.files import write_atomic


def shipped_files() -> dict[str, Path]:
    files = (Path(__file__).parent / "studies").glob("*.toml")
    return dict(sorted((path.stem, path) for path in files))


def shipped_studies() -> dict[str, str]:
    """The title of each shipped study, by name."""
    return {
        name: tomllib.loads(path.read_text("utf-8")).get("title", "")
        for name, path in shipped_files().items()
    }


def copy_study(name: str, path: str | os.PathLike[str]) -> Path:
    """Copy a shipped study to a new file, or into a folder, for editing."""
    check_choice("shipped study", name, shipped_files())
    target = Path(path) / f"{name}.toml" if Path(path).is_dir() else Path(path)
    if target.exists():
        raise InputError(f"{target} exists already. Choose another name, or remove it.")
    write_atomic(target, shipped_files()[name].read_bytes())
    return target
