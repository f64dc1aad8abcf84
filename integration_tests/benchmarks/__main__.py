"""Run the benchmarks, and print what they measure."""

import argparse
import os
import platform
import warnings
from importlib import import_module

import numpy as np
import scipy

from grass_mv import AccuracyWarning

SUITES = [
    "speed",
    "memory",
    "scaling",
    "online",
    "hosts",
    "estimators",
    "cluster",
    "rivals",
    "fields",
    "sweeps",
    "designs",
    "spectra",
    "spectra_calibration",
    "rough_spectra",
    "poles",
    "causes",
    "sampling",
    "bounds",
    "dynamics",
]


def main():
    parser = argparse.ArgumentParser(
        prog="python -m integration_tests.benchmarks", description=__doc__
    )
    parser.add_argument("--only", nargs="+", choices=SUITES, default=SUITES)
    suites = parser.parse_args().only
    warnings.simplefilter("ignore", AccuracyWarning)
    print(
        f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}, "
        f"NumPy {np.__version__}, SciPy {scipy.__version__}"
    )
    for suite in suites:
        print(f"\n{suite}")
        for result in import_module(f"{__package__}.{suite}").run():
            print(result, flush=True)


if __name__ == "__main__":
    main()
