"""Run a command in this project's own environment, setting that up first if need be.

python run.py recapture fit src/recapture/example
python run.py pytest
"""

import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / ".venv"
PROGRAMS = ENVIRONMENT / ("Scripts" if os.name == "nt" else "bin")


def set_up(extra: str) -> None:
    """Install the project, unless that was done since its requirements last changed."""
    stamp = ENVIRONMENT / f"installed{extra}"
    requirements = (ROOT / "pyproject.toml").read_bytes()
    if stamp.exists() and stamp.read_bytes() == requirements:
        return
    print(f"Installing recapture{extra} in {ENVIRONMENT} ...", file=sys.stderr)
    if not PROGRAMS.exists():
        venv.create(ENVIRONMENT, with_pip=True)
    # Python compiles what it imports, which is a small part of what is installed.
    options = ["--quiet", "--no-compile", "--disable-pip-version-check"]
    install = [str(PROGRAMS / "python"), "-m", "pip", "install", *options, "-e", f".{extra}"]
    if subprocess.run(install, cwd=ROOT, stdout=sys.stderr).returncode:
        sys.exit("The installation failed; pip's reason is above.")
    stamp.write_bytes(requirements)


def main() -> int:
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    if sys.version_info < (3, 11):  # noqa: UP036 - this runs before pip can say so
        sys.exit("recapture needs Python 3.11 or newer.")
    program, *arguments = sys.argv[1:]
    set_up("" if program == "recapture" else "[dev]")
    path = os.pathsep.join([str(PROGRAMS), os.environ.get("PATH", "")])
    command = [str(PROGRAMS / program), *arguments]
    settings = {**os.environ, "PATH": path}
    settings.pop("PYTHONDONTWRITEBYTECODE", None)  # or every start would compile the libraries
    return subprocess.run(command, env=settings).returncode


if __name__ == "__main__":
    sys.exit(main())
