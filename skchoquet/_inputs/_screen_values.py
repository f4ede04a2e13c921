"""Single returns that are unlikely to be real: codes, spikes and lone jumps. None is changed.

Each is measured against the asset's *range*, its fifth largest move, which a few bad prints do not
reach. Moves are logarithms where returns are fractions, so that a fall to a tenth is as large as
the rise that undoes it.
"""

import math
from collections.abc import Iterator, Set

import numpy as np

from skchoquet._arrays import Array, Indices, Mask
from skchoquet._inputs._findings import Finding
from skchoquet._inputs._glance import glance_at
from skchoquet._inputs._table import Table

_RANK = 5
_FEWEST_ROWS = 30
# In ranges. On eleven real markets, the largest move that the next row undid was 2.5 of them.
_SPIKE = 3.0
_MARGIN = 0.8  # For the glance, which takes no logarithms.
_UNDONE = 0.15  # What may be left of a spike after the next row.
# Of those markets' 323 assets, two ever moved by over 5 ranges, and none by 8.
_JUMP, _SURE_JUMP = 5.0, 12.0
_SMALLEST_SPLIT = 0.38  # Three shares for two is log 1.5 = 0.405, less a day's own move.
_SPLITS = np.log([1.5, 2, 3, 4, 5, 6, 7, 8, 10, 15, 20, 25, 50, 100, 1000])
_CHANCE = 1e-4  # That a column of scenarios has such a jump by the power law of its own tail.
_NINES = [(10**n - 1) / 10**shift for n in range(2, 10) for shift in range(min(n, 4) + 1)]
# French's library and most others use nines, and CRSP has its own.
_CODES = np.unique([-x for x in _NINES] + [x for x in _NINES if x > 99] + [-44, -55, -66, -77, -88])
_CODE = "missing-value code"
_WORDS = {
    _CODE: ("holds {:.7g}, which looks like a missing-value code", "Make it NaN"),
    "spike": (
        "has a spike, {:.3g}, that the next row undoes, as after one bad price",
        "Mend that price, or make both returns NaN",
    ),
    "jump": (
        "has a lone jump, {:.3g}, an outlier far beyond its other returns",
        "If it is a split or a bad price, mend it or make it NaN",
    ),
}


def value_findings(table: Table, strangers: Set[int], history: Array | None) -> list[Finding]:
    """The findings in all columns but the `strangers`. The rows of a `history` are witnesses."""
    values = table.values if history is None else np.vstack([history, table.values])
    glance = table.glance if history is None else glance_at(values)
    start, is_dated = len(values) - len(table), table.calendar.dates is not None
    has_time = len(values) >= _FEWEST_ROWS and table.calendar.is_history(len(values))
    found = []
    for column, (low, high, bound) in enumerate(zip(*glance[:3], strict=True)):
        if (
            low > -0.3 and high < 99 and high < 4 * bound and -low < 2.4 * bound
        ) or column in strangers:
            continue  # The usual case, which `_may_leap` would clear too.
        has_code = (low < -0.9 or high > 99) and bool(_is_code(np.array([low, high])).any())
        leaps = has_time and _may_leap(low, high, bound)
        if leaps and glance.is_whole:
            leaps = _is_worth_a_search(values[:, column], low, high, bound)
        if not (has_code or leaps):
            continue
        known = np.flatnonzero(np.isfinite(values[:, column]))
        for kind, places in _faults(values[known, column], is_dated, has_code, has_time):
            rows = known[places][known[places] >= start]
            if kind == "jump":
                rows = rows[
                    np.array([not _is_crash(values, row, column, strangers) for row in rows], bool)
                ]
            if len(rows):
                found.append(_finding(table, column, rows - start, kind))
    return found


def loss_code_findings(table: Table, totals: Array) -> list[Finding]:
    """Codes among losses. To spare a pass over the table, the extreme years tell where to look."""
    found, treatment = [], "It is taken as a real loss. Drop those rows, or estimate them."
    suspects = _is_code(table.values[[totals.argmin(), totals.argmax()]]).any(axis=0)
    for column in np.flatnonzero(suspects).tolist():
        x = table.values[:, column]
        is_code, gains = np.isin(x, _codes(x)), np.unique(x[x < 0])
        if len(gains) == 1 and _is_code(gains) and np.mean(x < 0) < 0.25:  # However small.
            is_code |= x < 0
        if len(rows := np.flatnonzero(is_code)):
            seen = _WORDS[_CODE][0].format(x[rows[0]])
            found.append(Finding.at(table, column, rows, _CODE, seen, treatment))
    return found


def without_bad_prints(x: Array) -> Array:
    """One asset's known returns, less its codes and spikes."""
    faults = [places for kind, places in _faults(x, True, True, True) if kind != "jump"]
    return np.delete(x, np.concatenate([np.empty(0, dtype=np.intp), *faults]))


def _finding(table: Table, column: int, rows: Indices, kind: str) -> Finding:
    worst = max(table.values[rows, column].tolist(), key=abs)
    seen, remedy = _WORDS[kind]
    if kind == _CODE and table.rows is not None:
        remedy += f", as with `X.mask(abs(X / {worst:.7g} - 1) < 1e-6)`"
    treatment = f"It is taken as a real return. {remedy}."
    return Finding.at(table, column, rows, kind, seen.format(worst), treatment)


def _may_leap(low: float, high: float, bound: float) -> bool:
    """False for most clean columns, from their extremes and a lower bound on their range."""
    unit = 1.0 if bound < 0.3 else 100.0
    fall = math.inf if low <= -unit else -unit * math.log1p(low / unit)
    fall, bound = -low if low < -100 else fall, unit * math.log1p(bound / unit)
    return max(fall, high) > _JUMP * bound or min(fall, high) > _SPIKE * bound


def _is_worth_a_search(x: Array, low: float, high: float, bound: float) -> bool:
    """A second glance, at the few moves beyond the bound. They show the range, and any spike."""
    rows = (np.abs(x) >= bound).nonzero()[0]
    large = x[rows]
    usual = sorted(np.abs(large).tolist())[-min(_RANK, len(rows))]
    if _may_leap(low, 0.0, usual) or _may_leap(0.0, high, usual):
        return True
    if high < _MARGIN * _SPIKE * bound:
        return False
    pairs = x.take([[rows - 1, rows + 1], [rows, rows]], mode="clip")
    is_paired = (_undo(*pairs) | _undo(*_moves(pairs, bound)[0])).any(axis=0)
    usual = ([bound] * _RANK + sorted(np.abs(large[~is_paired]).tolist()))[-_RANK]
    return bool(large[is_paired].max(initial=0.0) > _MARGIN * _SPIKE * usual)


def _undo(before: Array, after: Array) -> Mask:
    return np.asarray(np.abs(before + after) < _UNDONE * np.minimum(np.abs(before), np.abs(after)))


def _is_code(values: Array) -> Mask:
    nearest = _CODES[np.searchsorted(_CODES[:-1], values - 1e-6 * np.abs(values))]
    return np.asarray(np.abs(values - nearest) <= 1e-7 * np.abs(nearest))


def _faults(
    x: Array, is_dated: bool, has_code: bool, has_time: bool
) -> Iterator[tuple[str, Indices]]:
    """The kind and the places of each fault in one asset's known returns."""
    places = np.arange(len(x))
    for code in _codes(x) if has_code else ():
        yield _CODE, places[x[places] == code]
        places = places[x[places] != code]
    x = x[places]
    if not has_time or len(x) < _FEWEST_ROWS or (not is_dated and _is_payoff(x)):
        return
    moves, is_logarithm = _moves(x, _range(np.abs(x), len(x) // 10))
    is_spike = _spikes(moves, x)
    yield "spike", places[is_spike]
    yield "jump", places[_jumps(np.where(is_spike, 0.0, moves), is_logarithm, is_dated)]


def _codes(x: Array) -> list[float]:
    """The codes that lie well beyond all real values. In per cent, -0.99 is just a return."""
    is_code = _is_code(x)
    real = np.abs(x[~is_code])
    if not len(real):
        return np.unique(x[np.abs(x) >= 0.999]).tolist()
    codes, counts = np.unique(x[is_code], return_counts=True)
    is_beyond = np.abs(codes) > np.where(counts > 2, 1.0, 1.5) * real.max()
    is_far = np.abs(codes) > _SPIKE * _range(real) if len(real) >= _FEWEST_ROWS else False
    is_last = (codes < x[~is_code].min()) | (codes > x[~is_code].max())
    # A policy's limit of 999 is hit often, and by losses that come close to it.
    is_clear = np.abs(codes) > 1.5 * np.quantile(real, 0.99)
    return codes[(is_beyond | is_far & is_last) & is_clear].tolist()


def _is_payoff(x: Array) -> bool:
    """Losses and options have one sign, or one value in many scenarios, and no usual range."""
    ties = np.unique(x, return_counts=True)[1].max()
    return bool(4 * ties > len(x) or min(np.mean(x < 0), np.mean(x > 0)) < 0.1)


def _range(sizes: Array, rank: int = _RANK) -> float:
    rank = min(rank, len(sizes))
    return float(np.partition(sizes, -rank)[-rank])


def _moves(x: Array, usual: float) -> tuple[Array, bool]:
    """Logarithms of fractions or of per cent, and whether they are. Money stays as it is."""
    unit = 1.0 if usual < 0.3 else 100.0
    if x.min() < -unit:
        return x, False
    return np.log1p(np.maximum(x / unit, -1 + 1e-12)), True


def _spikes(moves: Array, x: Array) -> Mask:
    """Both rows of each pair that is far out, and adds up to about nothing."""
    # The returns may be logarithms already.
    is_pair = _undo(moves[:-1], moves[1:]) | _undo(x[:-1], x[1:])
    is_paired = np.r_[is_pair, False] | np.r_[False, is_pair]
    if np.count_nonzero(~is_paired) < len(x) / 2:  # It bounces between two prices.
        return np.zeros(len(x), dtype=bool)
    usual = _range(np.abs(moves[~is_paired]))
    is_pair &= (np.minimum(np.abs(moves[1:]), np.abs(moves[:-1])) > _SPIKE * usual) & (usual > 0)
    return np.r_[is_pair, False] | np.r_[False, is_pair]


def _jumps(moves: Array, is_logarithm: bool, is_dated: bool) -> Mask:
    sizes = np.abs(moves)
    if (usual := _range(sizes)) == 0:
        return np.zeros(len(moves), dtype=bool)
    sure, could_be_split = _SURE_JUMP, is_logarithm & (sizes > _SMALLEST_SPLIT)
    if not is_dated:  # They may be draws from a law with heavy tails.
        tail = np.sort(sizes[sizes > 0])[-max(len(sizes) // 20, 3 * _RANK) : -_RANK + 1]
        heaviness = float(np.log(tail / tail[0]).mean())  # Hill's estimate of 1 / the exponent.
        sure = max(sure, (_RANK / _CHANCE) ** heaviness)
        misses = np.abs(sizes[could_be_split, None] - _SPLITS[1:]).min(axis=1, initial=np.inf)
        could_be_split[could_be_split] = misses < min(3 * np.median(sizes), 0.06)
    return sizes > usual * np.where(could_be_split, _JUMP, sure)


def _is_crash(values: Array, row: int, column: int, strangers: Set[int]) -> bool:
    """Whether most other assets had one of their own largest moves then, and not a far lesser."""
    others = np.setdiff1d(np.flatnonzero(np.isfinite(values[row])), list(strangers))
    sizes = np.fmax(np.abs(values[:, others]), 0.0)  # It makes a missing return 0.
    ranges = np.partition(sizes, -_RANK, axis=0)[-_RANK]
    multiples = np.divide(sizes[row], ranges, out=np.zeros(len(others)), where=ranges > 0)
    own, witnesses = multiples[others == column][0], multiples[(others != column) & (ranges > 0)]
    if not len(witnesses) or own > 2 * _SURE_JUMP:
        return False
    return bool(np.median(witnesses) > max(1.0, own / _JUMP))
