"""Independent jobs, in turn or in parallel."""

from collections.abc import Callable, Iterable
from functools import partial
from itertools import starmap
from typing import Any, TypeVar

import joblib
from sklearn import config_context, get_config
from sklearn.utils.parallel import Parallel, delayed
from tqdm.auto import tqdm

from skchoquet._warnings import Held, held_back, say

Job = TypeVar("Job")
Result = TypeVar("Result")


def run_all(
    function: Callable[[Job], Result],
    jobs: Iterable[Job],
    n_jobs: int | None = None,
    progress: int = 0,
) -> list[Result]:
    """The function's result for each job, with a bar of `progress` steps if that is not 0.

    scikit-learn's `Parallel` rewrites the warning filters for each job, which is safe only in a
    process of its own.
    """
    results: Iterable[Result] = map(function, jobs)
    if joblib.effective_n_jobs(n_jobs) > 1:
        options = {"n_jobs": n_jobs, "return_as": "generator" if progress else "list"}
        work = partial(_work, get_config(), function)
        if getattr(joblib.parallel.get_active_backend()[0], "uses_threads", False):
            done = joblib.Parallel(**options)(map(joblib.delayed(work), jobs))
        else:
            done = Parallel(**options)(delayed(work)(job) for job in jobs)
        results = starmap(_pass_on, done)
    return list(tqdm(results, total=progress) if progress else results)


def _work(
    config: dict[str, Any], function: Callable[[Job], Result], job: Job
) -> tuple[Result, Held]:
    with config_context(**config), held_back() as held:
        return function(job), held


def _pass_on(result: Result, held: Held) -> Result:
    """A worker's warnings are said here, where the user's line is and each is said once."""
    say(held)
    return result
