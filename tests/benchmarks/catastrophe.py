"""Events against pandas and against the draws that they need, and Oasis's own curves.

OASIS_OUTPUT names a folder of an Oasis run, with its `*_ept`, `*_splt` and `*_mplt` files.
"""

import os
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from skchoquet.catastrophe import EventLosses, Layer
from tests.benchmarks.timing import peak_bytes, timed_in_turns

PERIODS, ATTACHMENTS, LIMIT = np.array([10, 50, 100, 200, 1000]), range(50, 550, 50), 50


def ours(table, n_years):
    events = EventLosses(table, n_years=n_years)
    curves = [events.exceedance(PERIODS, basis)["loss"] for basis in ("occurrence", "aggregate")]
    tower = [Layer(a, LIMIT, reinstatements=1).recoveries(events).mean() for a in ATTACHMENTS]
    return np.r_[events.years()["loss"].mean(), *curves, tower]


def by_groupby(table, n_years):
    layers = {a: (table["loss"] - a).clip(0, LIMIT) for a in ATTACHMENTS}
    grouped, years = (
        table.assign(**{str(a): x for a, x in layers.items()}).groupby("year"),
        range(1, n_years + 1),
    )
    sums, largest = (x.reindex(years, fill_value=0) for x in (grouped.sum(), grouped["loss"].max()))
    curves = [np.sort(x)[-(n_years // PERIODS)] for x in (largest, sums["loss"])]
    return np.r_[sums["loss"].mean(), *curves, sums.iloc[:, 1:].clip(upper=2 * LIMIT).mean()]


def row(job, peer, size, own, other):
    (seconds, found), (peers, expected) = timed_in_turns(own, other, budget=6)
    if isinstance(found, np.ndarray):
        np.testing.assert_allclose(found, expected)
    return {
        "Job": job,
        "Events": f"{size:,}",
        "Ours, s": seconds,
        "Against": peer,
        "Ours over it": f"{seconds / peers:.2f}×",
        "Bytes an event": round(peak_bytes(own) / size),
    }


def speed():
    rng = np.random.default_rng(0)
    for size in (1_000_000, 10_000_000):
        n_years = size // 10
        years = np.sort(rng.integers(1, n_years + 1, size))
        table = pd.DataFrame({"year": years, "loss": 20 * rng.pareto(1.5, size)})
        jobs = (partial(job, table, n_years) for job in (ours, by_groupby))
        yield row("`years()`, both curves and ten layers", "pandas' `groupby`", size, *jobs)
    means = rng.uniform(0.001, 0.1, 100_000)
    table = pd.DataFrame({"rate": 1e-4, "mean": means, "std": means, "exposure": 1.0})
    k = (1 - means) / means - 1
    for n_years in (100_000, 1_000_000):
        shapes = [np.repeat(x * k, n_years // 10_000) for x in (means, 1 - means)]
        own = partial(
            EventLosses.from_rates, table, n_years=n_years, std="std", exposure="exposure"
        )
        job = f"`from_rates`, 100,000 events to {n_years:,} years"
        yield row(job, "Drawing the beta numbers", 10 * n_years, own, partial(rng.beta, *shapes))


def oasis():
    kinds = [(b, column) for b in ("occurrence", "aggregate") for column in ("loss", "tail_mean")]
    folder = os.environ.get("OASIS_OUTPUT")
    for path in sorted(Path(folder).glob("*_ept.csv*")) if folder else []:
        curves = pd.read_csv(path)
        for name, method in (("splt", 2), ("mplt", 1)):
            source = path.with_name(path.name.replace("_ept", f"_{name}"))
            events, errors = EventLosses.from_ord(pd.read_csv(source)), {}
            for (kind, line), own in curves[curves["EPCalc"] == method].groupby(
                ["EPType", "SummaryId"]
            ):
                basis, column = kinds[kind - 1]
                found = events.exceedance(own["ReturnPeriod"], basis, lines=line)[column]
                error = np.max(abs(found.to_numpy() - own["Loss"]) / own["Loss"].clip(lower=1))
                errors[f"{basis} {column}"] = max(error, errors.get(f"{basis} {column}", 0.0))
            yield {"Largest relative difference": source.name} | errors


TABLES = {"events": speed, "oasis": oasis}
