"""Simulated yearly returns, and the funds that the tests and the benchmark plan for."""

import numpy as np

from skchoquet.planning import Fund

SAVER, RETIREE = Fund(0, 2), Fund(100, -4)


def stocks_and_bonds(n_paths, seed, n_years=30):
    """Independent lognormal years: real means of 7% and 1.5%, and a correlation of 0.1."""
    z = np.random.default_rng(seed).standard_normal((2, n_paths, n_years))
    shocks = {"stocks": z[0], "bonds": 0.1 * z[0] + 0.99**0.5 * z[1]}
    figures = {"stocks": (1.07, 0.18), "bonds": (1.015, 0.06)}
    return {k: m * np.exp(s * shocks[k] - s * s / 2) - 1 for k, (m, s) in figures.items()}


def rough_market(n_paths, seed, n_years=20):
    """Four nominal assets with Student's tails, stocks that revert, and persistent inflation."""
    rng = np.random.default_rng(seed)
    z = np.clip(rng.standard_t(5, (5, n_paths, n_years + 1)) * 0.6**0.5, -8, 8)
    inflation = np.full((n_paths, n_years + 1), 0.03)
    for year in range(1, n_years + 1):
        inflation[:, year] = 0.012 + 0.6 * inflation[:, year - 1] + 0.012 * z[0, :, year]
    now = z[..., 1:]
    logs = {
        "stocks": 0.075 + 0.17 * (now[1] - 0.3 * z[1, :, :-1]),
        "property": 0.03 + inflation[:, 1:] + 0.07 * now[1] + 0.1 * now[2],
        "long bonds": 0.045 + 0.08 * now[3] - 0.03 * now[0],
        "cash": 0.005 + inflation[:, :-1] + 0.004 * now[4],
    }
    return {name: np.expm1(log) for name, log in logs.items()} | {"prices": inflation[:, 1:]}


def pension_fund(market):
    """It owes what long bonds would grow to, and its benefits rise and fall with that."""
    index = np.cumprod((1 + market["long bonds"]) / (1 + market["prices"]) - 0.04, axis=1)
    owed = 100 * np.column_stack([np.ones(len(index)), index])
    return Fund(110, -0.04 * owed[:, :-1], inflation="prices", liability=owed)
