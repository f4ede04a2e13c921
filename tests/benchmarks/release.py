"""This code beside the last release's, on the same jobs. It needs git's history.

Each runs in a process of its own, and they take turns. Run as a module, this is such a process.
"""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
import time
import warnings
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import numpy as np

import skchoquet
from tests.benchmarks.release_jobs import JOBS

RELEASE, ROOT, SECONDS = "6246aae", Path(__file__).parents[2], 4
TEN_DAYS, A_YEAR = list(JOBS)[-2:]


def serve():
    """Say which code this is, and then time each job that is named on the standard input."""
    warnings.simplefilter("ignore")
    print(Path(skchoquet.__file__).parents[1], flush=True)
    for seed, name in enumerate(sys.stdin):
        call = JOBS[name.strip()](seed)
        start = time.perf_counter()
        call()
        print(time.perf_counter() - start, flush=True)


def worker(stack, code):
    command = [sys.executable, "-P", "-m", __spec__.name]
    env = os.environ | {"PYTHONPATH": f"{code}{os.pathsep}{ROOT}", "PYTHONUTF8": "1"}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "encoding": "utf-8"}
    process = stack.enter_context(subprocess.Popen(command, env=env, **pipes))
    assert Path(process.stdout.readline().strip()).samefile(code)

    def seconds(name):
        print(name, file=process.stdin, flush=True)
        return float(process.stdout.readline())

    return seconds


def against_the_release():
    """A year's report is set against our own of ten days."""
    archive = subprocess.check_output(["git", "archive", RELEASE, "skchoquet"], cwd=ROOT)
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        stack.enter_context(tarfile.open(fileobj=io.BytesIO(archive))).extractall(
            folder, filter="data"
        )
        theirs, ours = worker(stack, folder), worker(stack, ROOT)
        for name in JOBS:
            peer = partial(ours, TEN_DAYS) if name == A_YEAR else partial(theirs, name)
            times = []
            while len(times) < 4 or np.sum(times) < SECONDS:
                times.append([peer(), ours(name)])
            before, after = np.transpose(times[1:])  # The first call loads what it needs.
            yield {
                "Job": name,
                "Peer, s": float(np.median(before)),
                "Ours, s": float(np.median(after)),
                "Time over the peer's": f"{np.median(after / before):.2f}×",
            }


TABLES = {"release": against_the_release}

if __name__ == "__main__":
    serve()
