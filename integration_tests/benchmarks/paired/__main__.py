"""Fit freshly drawn cases with the working tree and with a git revision, and compare them."""

import argparse
import io
import os
import subprocess
import tarfile
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from itertools import count
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory

from integration_tests.benchmarks.paired.table import report
from integration_tests.benchmarks.paired.worker import call

ROOT = Path(__file__).parents[3]
CASES = 1050


@contextmanager
def checked_out(revision):
    """Yield a folder that holds the package as it was at a revision."""
    command = ["git", "archive", "--end-of-options", revision, "grass_mv"]
    archive = subprocess.run(command, cwd=ROOT, stdout=subprocess.PIPE, check=True).stdout
    with TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
        yield folder


def main():
    parser = argparse.ArgumentParser(prog=f"python -m {__spec__.parent}", description=__doc__)
    parser.add_argument("revision")
    parser.add_argument("--cases", type=int, default=CASES)
    parser.add_argument("--seed", type=int, default=100, help="the library is tuned on 0 to 9")
    parser.add_argument("--speed", action="store_true", help="also time the cases of `speed`")
    options = parser.parse_args()

    # Each revision has one process, with one thread, so that neither slows the other.
    os.environ |= {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    with (
        checked_out(options.revision) as old,
        ProcessPoolExecutor(1, get_context("spawn")) as first,
        ProcessPoolExecutor(1, get_context("spawn")) as second,
    ):
        sides = (first, str(ROOT)), (second, old)
        jobs = first.submit(call, str(ROOT), "jobs", options.seed, options.cases).result()
        futures = [[pool.submit(call, folder, *job) for job in jobs] for pool, folder in sides]
        print(f"The working tree / {options.revision}, on seed {options.seed}")
        print(*report(*([x.result() for x in side] for side in futures)), sep="\n")
        for index in count() if options.speed else ():
            ours, theirs = (
                pool.submit(call, x, "times_of_speed", index).result() for pool, x in sides
            )
            if ours is None:
                break
            ratios = (f"{job} {seconds / theirs[1][job]:.2f}" for job, seconds in ours[1].items())
            print(f"{ours[0]:40} {';  '.join(ratios)}")


if __name__ == "__main__":
    main()
