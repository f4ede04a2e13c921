"""Independent jobs, in turn or in parallel."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, TypeVar

import joblib
from sklearn import config_context, get_config
from sklearn.utils.parallel import Parallel, delayed
from tqdm.auto import tqdm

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
        if getattr(joblib.parallel.get_active_backend()[0], "uses_threads", False):
            task = joblib.delayed(partial(_configured, get_config(), function))
            results = joblib.Parallel(**options)(map(task, jobs))
        else:
            results = Parallel(**options)(delayed(function)(job) for job in jobs)
    return list(tqdm(results, total=progress) if progress else results)


def _configured(config: dict[str, Any], function: Callable[[Job], Result], job: Job) -> Result:
    with config_context(**config):
        return function(job)
