"""Yearly means, volatilities and correlations, and what they come to over another horizon."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from skchoquet._arrays import Array, Mask, or_equal
from skchoquet._inputs import Table, listed, seems_per_cent
from skchoquet._warnings import warn
from skchoquet.exceptions import DataWarning, ParameterWarning
from skchoquet.prior._law import ScenarioLaw


@dataclass(frozen=True, eq=False)
class Figures:
    """What the user assumes of the `assets`, with NaN for the rest."""

    assets: pd.Index
    means: Array
    volatilities: Array
    correlations: Array

    @property
    def is_correlated(self) -> Mask:
        """Which assets have a correlation."""
        return np.asarray(~np.isnan(self.correlations).all(axis=0))

    @property
    def is_named(self) -> Mask:
        """Which assets have any figure."""
        return self.is_correlated | ~np.isnan(self.means) | ~np.isnan(self.volatilities)

    def select(self, kept: Mask) -> "Figures":
        correlations = self.correlations[np.ix_(kept, kept)]
        return Figures(self.assets[kept], self.means[kept], self.volatilities[kept], correlations)

    def summed(self, years: float) -> "Figures":
        """The figures of a sum of H independent years: the mean m H, and the variance σ² H."""
        spreads = self.volatilities * np.sqrt(years)
        return replace(self, means=self.means * years, volatilities=spreads)

    def compounded(self, years: float, source: ScenarioLaw) -> "Figures":
        """The figures of H independent years of growth, or of a part of one year.

        With g = 1 + m, growth has the means g_i^H and the second moments (g_i g_j + Σ_ij)^H. A mean
        or a volatility that these need, and the table lacks, is that of the `source` of H years.
        """
        if years == 1:
            return self
        own = np.maximum(1 + source.mu, np.finfo(float).eps)
        growth = np.where(np.isnan(self.means), own ** (1 / years), 1 + self.means)
        own_spreads = np.sqrt(variances(source.returns, source.sample_weight)) / own
        # Variations are standard deviations over the mean growth.
        yearly = np.sqrt(_raised(own_spreads**2, 1 / years))
        yearly = np.where(np.isnan(self.volatilities), yearly, self.volatilities / growth)
        variations = np.sqrt(_raised(yearly**2, years))
        products = _raised(np.maximum(self.correlations * np.outer(yearly, yearly), -0.999), years)
        units = np.outer(variations, variations)
        return Figures(
            self.assets,
            (1 + self.means) ** years - 1,
            np.where(np.isnan(self.volatilities), np.nan, growth**years * variations),
            np.divide(products, units, out=self.correlations.copy(), where=units > 0).clip(-1, 1),
        )

    def require_fractions(self, table: Table, year: float) -> None:
        """Per cent is a hundred times too large, which no view of an asset's future explains."""
        if (is_negative := self.volatilities < 0).any():
            raise ValueError(f"`volatilities` is negative for {listed(self.assets[is_negative])}.")
        rows = np.ma.masked_invalid(table.values)
        spread = rows.std(axis=0).filled(np.nan) * np.sqrt(year)
        drift = np.abs(rows.mean(axis=0).filled(np.nan)) * year
        # Under 25% a year, anything may be meant. Past 100% or 200%, only history can excuse it.
        limits = {
            "means": np.fmin(0.25 + 2 * (spread + drift), np.fmax(0.99, 2 * drift)),
            "volatilities": np.fmin(0.25 + 20 * spread, np.fmax(2, 3 * spread)),
        }
        for name, limit in limits.items():
            figures = getattr(self, name)
            if (is_large := np.abs(figures) > limit).any():
                raise ValueError(
                    f"`{name}` seems to be in per cent: it has {listed(figures[is_large])} for "
                    f"{listed(self.assets[is_large])}. Give fractions, such as 0.07 for 7%."
                )
        if (is_ruin := self.means <= -1).any():
            raise ValueError(f"`means` is a loss of everything for {listed(self.assets[is_ruin])}.")
        is_known = (self.volatilities > 0) & (spread > 0)
        if seems_per_cent(table.with_calendar(table.calendar.at(year))):
            warn(
                "`X` seems to be in per cent, but assumptions are fractions. Divide it by 100.",
                DataWarning,
            )
        elif is_known.any() and (self.volatilities[is_known] < spread[is_known] / 10).all():
            warn(
                "`volatilities` are all under a tenth of those of `X`. They must be yearly.",
                ParameterWarning,
            )


def variances(points: Array, p: Array | None) -> Array:
    """The diagonal of the covariance that `moments` gives."""
    p = or_equal(p, len(points))
    return np.asarray(p @ (points - p @ points) ** 2 / max(1 - float(p @ p), 1e-12))


def _raised(excess: Array, power: float) -> Array:
    """(1 + excess)^power − 1."""
    return np.asarray(np.expm1(power * np.log1p(excess)))
