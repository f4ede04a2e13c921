"""Lower bounds on a spectral risk that are exact near one ordering of the scenarios."""

import numpy as np

from skchoquet._arrays import Array, Indices
from skchoquet._solver.risks._minorant import Minorant
from skchoquet._solver.risks._scenarios import Concave, Ranking, Scenarios
from skchoquet.distortions import Mixture, chord_mixture
from skchoquet.exceptions import ProblemTooLargeError

MAX_CELLS = 5_000_000
_SMALL_PROGRAM = 30_000
_REFINEMENT = 30  # Each round, the chords' error falls by this factor.
_COARSE_KNOTS = np.array([0, 0.01, 0.05, 0.2, 0.5, 0.8, 1])


class Bands:
    """Builds minorants of one model's risk, and learns from where they fell short.

    Two things make a minorant low. *Chords* of ν between `knots` stand in for ν, and each chord's
    level keeps only a *band* of scenarios free. With `is_exact`, ν is straight between the knots.

    A smooth ν is first tried with all the knots that it needs, and narrow bands. If the order was
    far off, it starts again from a few knots with wide bands, and refines both round by round.
    """

    def __init__(self, scenarios: Scenarios, knots: Array | None, is_exact: bool) -> None:
        self.scenarios, self.is_exact = scenarios, is_exact
        self._first_knots = _COARSE_KNOTS if knots is None else knots
        self.n_held = scenarios.n_assets  # An optimum has at most about as many ties.
        self.reset(widening=1)
        # A small program is solved whole sooner than its order is found.
        cells = (len(self.knots) - 2) * scenarios.size
        self.is_whole = is_exact and cells * (scenarios.n_assets + 10) <= _SMALL_PROGRAM

    def reset(self, widening: float) -> None:
        self.knots, self.widening = self._first_knots, widening
        self._coarseness = 0.0  # The share of the risk that the chords may lose for now.
        self._restarts_left = 0 if self.is_exact else 2
        self._missed: Ranking | None = None  # Where the last minorant was too low.
        self._outliers = np.zeros(self.scenarios.size, dtype=bool)

    def half_width(self, level_weight: Array | float) -> Array:
        """The ranks to keep on each side of a level. Light levels hold few ties at an optimum."""
        full = 2 * self.n_held + np.sqrt(self.scenarios.size)
        return 1 + full * np.power(level_weight, 0.55)

    def minorant(self, ranking: Ranking, nu: Concave, accuracy: float) -> Minorant:
        """A lower bound on the risk everywhere, which is tight at `ranking`."""
        # In cash all outcomes tie, and their order says nothing about the rival portfolios.
        if self._missed is not None and ranking.spread < 0.02:
            ranking = self._missed
        self._add_knots(ranking, nu, accuracy)
        self._nu = nu
        self._minorant = self._cut_bands(ranking, chord_mixture(self.knots, nu(self.knots)))
        return self._minorant

    def tighten(self, z: Array, accuracy: float) -> bool:
        """Change the bands or the knots if the last minorant was too low at `z`; say if it did."""
        ranking, bound = self.scenarios.rank(z), self._minorant.value(z)
        shortfall = self.scenarios.risk(ranking, self._nu) - bound
        crossing = self.scenarios.risk(ranking, self._chords(self._nu)) - bound
        if shortfall <= accuracy:
            return False
        self._missed = ranking
        self._outliers[ranking.order[: self.scenarios.n_assets]] = True
        missed_share = shortfall / max(self._deviation(ranking, self._nu), shortfall)
        is_far = shortfall > 300 * accuracy and missed_share > 300 * self._coarseness
        if is_far and self._restarts_left:
            self._restarts_left -= 1
            self.knots, self._coarseness = self._first_knots, missed_share / _REFINEMENT
            self.widening = 4 if missed_share > 0.1 else 1
            return True

        widening = self.widening
        if crossing > shortfall / 2:
            self.widening = min(2 * widening, self.scenarios.size)
        else:
            self.widening = max(widening / 2, 1) if self._coarseness else widening
            self._coarseness = min(self._coarseness, missed_share) / _REFINEMENT
        return self._add_knots(ranking, self._nu, accuracy / 2) or self.widening != widening

    def _deviation(self, ranking: Ranking, nu: Concave) -> float:
        """The risk of the outcomes less their mean."""
        return self.scenarios.risk(ranking, lambda t: nu(t) - t * nu(np.ones(1)))

    def _chords(self, nu: Concave) -> Concave:
        knots, values = self.knots, nu(self.knots)
        return lambda t: np.interp(t, knots, values)

    def _add_knots(self, ranking: Ranking, nu: Concave, accuracy: float) -> bool:
        """Add cumulative probabilities as knots until the chords lose less than `accuracy`."""
        if self.is_exact:
            return False
        if self._coarseness:
            accuracy = max(accuracy, self._coarseness * self._deviation(ranking, nu))
        levels, gaps = ranking.levels[1:-1], np.diff(ranking.outcomes)
        values, initial_count = nu(levels), len(self.knots)
        while True:
            losses = np.maximum(values - self._chords(nu)(levels), 0) * gaps
            if losses.sum() <= accuracy:
                break
            chord = np.searchsorted(self.knots[1:-1], levels, side="right")
            # Cutting a chord in m pieces divides its loss by m², which makes this the best split.
            roots, sizes = np.cbrt(np.bincount(chord, losses)), np.bincount(chord)
            pieces = np.ceil(1.5 * roots * np.sqrt(roots.sum() / accuracy))
            density = (pieces / (sizes + 1))[chord]
            position = np.arange(len(levels)) - (np.cumsum(sizes) - sizes)[chord] + 1
            chosen = np.floor(position * density) > np.floor((position - 1) * density)
            merged = np.union1d(self.knots, levels[chosen | (density > 0.6)])
            merged = merged[np.append(merged[1:] > merged[:-1] * (1 + 1e-11), True)]
            if len(merged) <= len(self.knots):
                break
            self.knots = merged
        return len(self.knots) > initial_count

    def _half_widths(self, boundary: Indices, level_weights: Array) -> Indices:
        size, widths = self.scenarios.size, self.half_width(level_weights)
        if not self.is_exact:  # Ranks are in doubt as far as the chords are: over a few knots.
            neighbours = np.concatenate([[0], boundary, [size]])
            widths = np.maximum(widths, neighbours[2:] - neighbours[:-2])
        return np.minimum(self.widening * widths + self.is_whole * size, size).astype(np.intp)

    def _cut_bands(self, ranking: Ranking, mixture: Mixture) -> Minorant:
        """Fix the scenarios far below each level inside its tail, and those far above outside."""
        scenarios, levels = self.scenarios, ranking.levels
        p = np.diff(levels)
        is_mean = mixture.alphas >= 1 - 1e-13  # That level is linear, and needs no band.
        alphas, weights = mixture.alphas[~is_mean], mixture.weights[~is_mean]
        slopes = weights / alphas

        boundary = np.searchsorted(levels, alphas) - 1
        widths = self._half_widths(boundary, weights / mixture.weights.sum())
        low = np.maximum(boundary - widths, 0)
        high = np.minimum(boundary + widths + 2, scenarios.size)
        sizes = high - low
        if sizes.sum() > MAX_CELLS:
            raise ProblemTooLargeError(
                f"The linear program needs {sizes.sum():,} variables, past the limit of "
                f"{MAX_CELLS:,}. Use a `CVaRMixture` of few levels, or a larger `tol`."
            )
        fixed = np.cumsum(np.bincount(low, slopes, scenarios.size + 1)[:0:-1])[::-1]
        settled = scenarios.unsorted(ranking, p * (fixed + mixture.weights[is_mean].sum()))
        linear = -scenarios.total(settled)
        if len(alphas) == 0:
            return Minorant.affine(0.0, linear, settled)

        level, cell_rank = self._cells(ranking, low, high)
        masses = slopes * (alphas - levels[low])
        # No cell can hold more than its level's mass; the floor keeps a trace of room in each.
        caps = np.clip(slopes[level] * p[cell_rank], 1e-11 * masses[level], 2 * masses[level])
        used = np.zeros(scenarios.size, dtype=bool)
        used[cell_rank] = True
        rows = scenarios.rows(ranking.order[used])
        cell_row = (np.cumsum(used) - 1)[cell_rank]

        def to_scenarios(cells: Array) -> Array:
            return settled + np.bincount(ranking.order[cell_rank], cells, len(settled))

        return Minorant(0.0, linear, rows, cell_row, caps, np.bincount(level), masses, to_scenarios)

    def _cells(self, ranking: Ranking, low: Indices, high: Indices) -> tuple[Indices, Indices]:
        """The level and the rank of each cell, level by level."""
        sizes = high - low
        level = np.repeat(np.arange(len(sizes)), sizes)
        rank = np.arange(len(level)) + (high - np.cumsum(sizes))[level]
        if self._missed is None:
            return level, rank
        # The very worst scenarios of a rival portfolio can come from any rank.
        outliers, deepest = np.flatnonzero(self._outliers[ranking.order]), np.flatnonzero(low == 0)
        deepest = deepest[: 1 + len(level) // len(outliers)]
        i, j = np.nonzero(outliers >= high[deepest, None])
        level, rank = np.append(level, deepest[i]), np.append(rank, outliers[j])
        order = np.argsort(level, kind="stable")
        return level[order], rank[order]
