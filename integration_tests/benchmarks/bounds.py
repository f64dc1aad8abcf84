"""The tests that are marked `sweep`: bounds on errors that take too many solves for every run."""

import subprocess
import sys
from pathlib import Path


def run():
    command = [sys.executable, "-m", "pytest", "-q", "-m", "sweep"]
    result = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    yield result.stdout
    result.check_returncode()
