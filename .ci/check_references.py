"""Runs the reference cases, if they are beside this checkout."""

import subprocess
import sys
from pathlib import Path

CHECK = Path(__file__).resolve().parents[2] / "shared" / "check-reference"

if not CHECK.exists():
    print("The reference cases are not beside this checkout, and were skipped.")
    sys.exit(0)
sys.exit(subprocess.run([CHECK]).returncode)
