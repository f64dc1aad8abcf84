"""Run the benchmarks: print a table, and save a plot of the ratios that have a target."""

import argparse
import os
import platform
from importlib import import_module
from pathlib import Path

import numpy as np
import scipy
from matplotlib.figure import Figure

SUITES = ["speed", "memory", "online", "hosts", "cluster", "calibration", "surfaces"]


def plot(results, path):
    figure = Figure(figsize=(10, 1.2 + 0.27 * len(results)), layout="constrained")
    axes = figure.subplots()
    for place, result in enumerate(results):
        axes.barh(
            place,
            result.ratio,
            color="white" if result.missed else "0.7",
            edgecolor="black",
            hatch="///" * int(result.missed),
        )
        axes.plot(result.target, place, ">" if result.sense == "≥" else "<", color="tab:red")
    axes.set_yticks(range(len(results)), [f"{x.case}: {x.quantity}" for x in results], fontsize=8)
    axes.set(
        xscale="log",
        xlabel="ratio (a triangle marks the target and points to its good side; hatched: missed)",
    )
    axes.xaxis.label.set_fontsize(8)
    axes.set_ylim(len(results) - 0.4, -0.6)
    figure.savefig(path, dpi=120)
    print(f"Saved {path}")


def main():
    parser = argparse.ArgumentParser(
        prog="python -m integration_tests.benchmarks", description=__doc__
    )
    parser.add_argument("--only", nargs="+", choices=SUITES, default=SUITES)
    parser.add_argument("--plot", type=Path, default=Path("benchmarks.png"), metavar="FILE")
    options, results = parser.parse_args(), []
    print(
        f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}, "
        f"NumPy {np.__version__}, SciPy {scipy.__version__}"
    )
    for suite in options.only:
        print(f"\n{suite}")
        for result in import_module(f"{__package__}.{suite}").run():
            print(result, flush=True)
            results.append(result)
    if targeted := [result for result in results if getattr(result, "sense", "")]:
        plot(targeted, options.plot)


if __name__ == "__main__":
    main()
