"""Lower bounds on a spectral risk that are exact near one ordering of the scenarios."""

import numpy as np

from skchoquet._solver._minorant import Minorant
from skchoquet._solver._scenarios import Concave, Ranking, Scenarios
from skchoquet._validation import Array, Indices
from skchoquet.distortions._base import Mixture, chord_mixture
from skchoquet.exceptions import ProblemTooLargeError

MAX_CELLS = 5_000_000
_SMALL_PROGRAM = 80_000
_COARSE_KNOTS = np.array([0, 0.01, 0.05, 0.2, 0.5, 0.8, 1])


class Bands:
    """Builds minorants of one model's risk, and learns from where they fell short.

    Two things make a minorant low. *Chords* of ν between `knots` stand in for ν, and each chord's
    level keeps only a *band* of scenarios free. With `is_exact`, ν is straight between the knots.
    """

    def __init__(self, scenarios: Scenarios, knots: Array | None, is_exact: bool) -> None:
        self.scenarios = scenarios
        self.is_exact = is_exact
        self.knots = _COARSE_KNOTS if knots is None else knots
        self.widening = 1.0
        # A small program is solved whole sooner than its order is found.
        cells = (len(self.knots) - 2) * scenarios.size
        self.is_whole = is_exact and cells * (scenarios.n_assets + 10) <= _SMALL_PROGRAM

    def half_widths(self, level_weights: Array) -> Indices:
        """The ranks to keep on each side of a level. Light levels hold few ties at an optimum."""
        full = 2 * self.scenarios.n_assets + np.sqrt(self.scenarios.size)
        widths = self.widening * (1 + full * level_weights**0.55)
        return np.minimum(widths + self.is_whole * self.scenarios.size, self.scenarios.size).astype(
            np.intp
        )

    def minorant(self, ranking: Ranking, nu: Concave, accuracy: float) -> Minorant:
        """A lower bound on the risk everywhere, within `accuracy` of it at `ranking`."""
        self._add_knots(ranking, nu, accuracy)
        self._nu = nu
        self._minorant = self._cut_bands(ranking, chord_mixture(self.knots, nu(self.knots)))
        return self._minorant

    def tighten(self, z: Array, accuracy: float) -> bool:
        """Widen the bands or add knots if the last minorant was too low at `z`; say if it was."""
        ranking = self.scenarios.rank(z)
        crossing = self.scenarios.risk(ranking, self._chords(self._nu)) - self._minorant.value(z)
        widen = crossing > accuracy and self.widening < self.scenarios.size
        if widen:
            self.widening *= 2
        return self._add_knots(ranking, self._nu, max(accuracy, crossing)) or widen

    def _chords(self, nu: Concave) -> Concave:
        knots, values = self.knots, nu(self.knots)
        return lambda t: np.interp(t, knots, values)

    def _add_knots(self, ranking: Ranking, nu: Concave, accuracy: float) -> bool:
        """Add cumulative probabilities as knots until the chords lose less than `accuracy`."""
        if self.is_exact:
            return False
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

    def _cut_bands(self, ranking: Ranking, mixture: Mixture) -> Minorant:
        """Fix the scenarios far below each level inside its tail, and those far above outside."""
        scenarios, levels = self.scenarios, ranking.levels
        p = np.diff(levels)
        is_mean = mixture.alphas >= 1 - 1e-13  # That level is linear, and needs no band.
        alphas, weights = mixture.alphas[~is_mean], mixture.weights[~is_mean]
        slopes = weights / alphas

        boundary = np.searchsorted(levels, alphas) - 1
        widths = self.half_widths(weights / mixture.weights.sum())
        low = np.maximum(boundary - widths, 0)
        high = np.minimum(boundary + widths + 2, scenarios.size)
        sizes = high - low
        if sizes.sum() > MAX_CELLS:
            raise ProblemTooLargeError(
                f"The linear program needs {sizes.sum():,} variables, past the limit of "
                f"{MAX_CELLS:,}. Use a `CVaRMixture` of few levels, or a larger `tol`."
            )
        fixed = np.cumsum(np.bincount(low, slopes, scenarios.size + 1)[:0:-1])[::-1]
        linear = -scenarios.weighted_sum(ranking, p * (fixed + mixture.weights[is_mean].sum()))
        if len(alphas) == 0:
            return Minorant.affine(0.0, linear)

        starts = np.cumsum(sizes) - sizes
        level = np.repeat(np.arange(len(alphas)), sizes)
        cell_rank = np.arange(sizes.sum()) + (low - starts)[level]
        masses = slopes * (alphas - levels[low])
        # No cell can hold more than its level's mass; the floor keeps a trace of room in each.
        caps = np.clip(slopes[level] * p[cell_rank], 1e-11 * masses[level], 2 * masses[level])
        used = np.zeros(scenarios.size, dtype=bool)
        used[cell_rank] = True
        rows = scenarios.rows(ranking.order[used])
        return Minorant(0.0, linear, rows, (np.cumsum(used) - 1)[cell_rank], caps, sizes, masses)
