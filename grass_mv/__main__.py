"""The command line: `python -m grass_mv` and `python -m grass_mv paper`."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from grass_mv.experiments import helmholtz, paper
from grass_mv.optional import require

JOBS = {"helmholtz": helmholtz.run, "paper": paper.run}


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a job, or exit with one line that says why it cannot run."""
    parser = argparse.ArgumentParser(
        prog="python -m grass_mv",
        description="Interpolate subspaces on the test problems of Niu et al., arXiv:2603.23858.",
    )
    parser.add_argument(
        "job",
        nargs="?",
        choices=list(JOBS),
        default="helmholtz",
        help="helmholtz (the default): interpolate a sweep of the Helmholtz model, "
        "and plot the errors. "
        "paper: regenerate the paper's tables and figures.",
    )
    parser.add_argument(
        "--output",
        type=Path,
        default=Path(),
        metavar="DIR",
        help="the folder for the results (default: the current one)",
    )
    options = parser.parse_args(arguments)
    try:
        require("matplotlib", "plot")
        options.output.mkdir(parents=True, exist_ok=True)
        JOBS[options.job](options.output)
    except (ImportError, OSError) as error:
        sys.exit(f"grass_mv: {error}")


if __name__ == "__main__":
    main()
