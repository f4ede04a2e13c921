"""The premium of a loss under a distortion, and the distortion that a market price implies."""

import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from inspect import signature
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from skchoquet._inputs import (
    Table,
    align,
    as_floats,
    check_number,
    column_labels,
    one_column,
    read_table,
    row_labels,
    screen_losses,
    warn_unless_probabilities,
)
from skchoquet._quiet import quiet
from skchoquet._warnings import warn
from skchoquet.distortions import (
    CostOfCapital,
    CVaR,
    Distortion,
    DistortionLike,
    DualPower,
    Exponential,
    ProportionalHazard,
    VaR,
    Wang,
    as_distortion,
    warn_if_confidence_level,
)
from skchoquet.distributions import Law, ModelLike, check_model, is_model
from skchoquet.exceptions import DataWarning, DivergenceError, ParameterWarning
from skchoquet.measures import distorted_loss

# Each family's parameter as a function of its pessimism, which runs from 0 (neutral) to ∞.
_PARAMETER_AT: dict[type, Callable[[float], float]] = {
    CostOfCapital: lambda s: s,
    CVaR: lambda s: 1 / (1 + s),
    DualPower: lambda s: 1 + s,
    Exponential: lambda s: s,
    ProportionalHazard: lambda s: 1 / (1 + s),
    Wang: lambda s: s,
}
_ROUNDING = 1e-12
_CHANCES = re.compile(r"p|.*(prob(s|abilit\w+)?|weights?|(\b|_|event)rates?|freq(uency)?)", re.I)


def premium(
    loss: ModelLike,
    distortion: DistortionLike,
    *,
    limit: ArrayLike | None = None,
    attachment: ArrayLike = 0.0,
) -> Any:
    r"""The price of a loss, or of a reinsurance layer of it, under a distortion.

    For `limit` in excess of `attachment`, it is

    .. math:: \int_{\text{attachment}}^{\text{attachment} + \text{limit}} \nu(P(L > x))\,dx,

    so the premiums of adjacent layers add up to that of the two together.

    Parameters
    ----------
    loss : sample, weighted sample, Law, scipy.stats distribution or DataFrame
        The distribution of L. Losses are positive. A negative one is a gain to a layer from 0.
        A DataFrame of years × lines, such as `EventLosses.years()`, stands for its yearly totals.
    distortion : Distortion or function
        ν. A concave one loads the mean. `CVaR(0.01)` is the mean of the worst 1 % of years.
    limit : positive float or array-like, optional
        The most that is paid.
    attachment : non-negative float or array-like, default=0.0
        The loss at which the layer starts to pay.

    Returns
    -------
    float, ndarray or Series
        One premium for each layer, in the unit of the loss, with the labels of `attachment` or
        `limit` if they have any.

    Raises
    ------
    DivergenceError
        If the tail is too heavy for this distortion. With a `limit` it never is.

    See Also
    --------
    calibrate : Finds the distortion that a price implies.
    allocate : Splits a premium among lines of business.

    Examples
    --------
    >>> from skchoquet.applications import premium
    >>> from skchoquet.distortions import CVaR
    >>> premium([0, 10, 30, 100], CVaR(0.5), limit=50)
    40.0
    >>> premium([0, 10, 30, 100], CVaR(0.5), limit=25, attachment=[0, 25])
    array([25., 15.])
    """
    law, nu = _loss_law(loss), loss_distortion(distortion)
    attachment = one_column(attachment) if hasattr(attachment, "columns") else attachment
    limit = one_column(limit) if hasattr(limit, "columns") else limit
    labels = next((x for x in map(row_labels, (attachment, limit)) if x is not None), None)
    starts = as_floats(align(attachment, labels, "attachment"), "attachment")
    limits = as_floats(np.inf if limit is None else align(limit, labels, "limit"), "limit")
    if (
        starts.ndim
        and limits.ndim
        and starts.shape != limits.shape
        and 1 not in (starts.size, limits.size)
    ):
        raise ValueError(
            f"`attachment` has the shape {starts.shape}, but `limit` has {limits.shape}."
        )
    layers = np.broadcast(starts, limits)
    checked = [(check_number(start, "attachment", 0), check_limit(cap)) for start, cap in layers]
    found = np.reshape(
        [_capped_premium(law, nu, cap, start) for start, cap in checked], layers.shape
    )
    if labels is not None:
        return pd.Series(found, labels, name="premium")
    return found if found.ndim else float(found)


def calibrate(
    family: type[Distortion],
    loss: ModelLike,
    price: float | None = None,
    *,
    cost_of_capital: float | None = None,
    limit: float | None = None,
    bounds: tuple[float, float] | None = None,
) -> Distortion:
    """The distortion that a market price implies, or that earns a given return on capital.

    It is the member of a family for which `premium(loss, member, limit=limit)` equals the price.
    As a family grows more pessimistic, its premium rises from the mean to the largest loss.

    Parameters
    ----------
    family : class
        `CostOfCapital`, `CVaR`, `DualPower`, `Exponential`, `ProportionalHazard` or `Wang`. With
        `bounds`, any distortion class that is made from one number. `VaR` gives the chance of a
        loss above the price, which must be an amount that the loss can take.
    loss : sample, weighted sample, Law, scipy.stats distribution or DataFrame
        The distribution of the loss, as in `premium`.
    price : float, optional
        The premium to match, in the unit of the loss.
    cost_of_capital : non-negative float, optional
        In place of `price`: the target return r, which is the margin divided by the capital. The
        capital is the assets less the premium, so the price is
        (expected paid loss + r × assets)/(1 + r).
    limit : positive float, optional
        The most that is paid. With `cost_of_capital` it is the assets, and is required.
    bounds : pair of floats, optional
        The range of the parameter to search, in place of the family's concave members.

    Returns
    -------
    Distortion
        The member of `family` whose premium equals the price.

    Raises
    ------
    ValueError
        If no member gives this price. The message states the range of those that it can give.

    See Also
    --------
    premium : Prices a loss or a layer under a distortion.
    allocate_capital : Splits premium and capital among lines of business.

    Examples
    --------
    >>> from skchoquet.applications import calibrate
    >>> from skchoquet.distortions import CVaR, Wang
    >>> round(calibrate(CVaR, [0, 10, 30, 100], price=65).alpha, 6)
    0.5
    >>> round(calibrate(Wang, [0, 10, 30, 100], cost_of_capital=0.15, limit=100).shift, 2)
    0.24
    """
    _check_family(family, bounds)
    law, cap = _loss_law(loss), check_limit(limit)
    if (price is None) == (cost_of_capital is None):
        raise ValueError("Give exactly one of `price` and `cost_of_capital`.")
    price = _price_for(law, cost_of_capital, cap) if price is None else check_number(price, "price")
    if family is VaR:
        return _quantile_at(law, price, cap, bounds)
    member: Callable[[float], Distortion] = family

    @cache
    def premium_at(parameter: float) -> float:
        with quiet():  # Only the member that is returned has to be accurate.
            try:
                return _capped_premium(law, as_distortion(member(parameter)), cap)
            except DivergenceError:
                return np.inf

    if bounds is None:
        at = _PARAMETER_AT[family]
        mean, largest = _capped_premium(law, CVaR(1), cap), min(_ends(law)[1], cap)
        _check_range(family, price, mean, largest)
        parameter = at(_search(lambda s: premium_at(at(s)), price))
    else:
        low, high = sorted((check_number(end, "bounds") for end in bounds), key=premium_at)
        if not premium_at(low) <= price <= premium_at(high):
            raise _out_of_range(family, price, f"{premium_at(low):.8g} to {premium_at(high):.8g}")
        parameter = _root(premium_at, price, low, high)
    found = member(parameter)
    reached = _capped_premium(law, found, cap)
    if abs(reached - price) > 1e-6 * max(abs(price), abs(reached - float(law.ppf(0.5)))):
        raise _out_of_range(
            family, price, f"the mean to {reached:.8g}, as far as it can be computed"
        )
    return found


def check_limit(limit: float | None) -> float:
    """A positive limit, where None stands for ∞."""
    if limit is None or (np.ndim(limit) == 0 and limit == np.inf):
        return np.inf
    return check_number(limit, "limit", 0, strict=True)


def require_assets(assets: float, expected_loss: float) -> None:
    if assets < expected_loss:
        raise ValueError(
            f"The assets, limit={assets:g}, are below the expected loss, {expected_loss:.6g}."
        )


def _price_for(law: Law, cost_of_capital: float | None, assets: float) -> float:
    rate = check_number(cost_of_capital, "cost_of_capital", 0)
    if rate > 1:
        warn(f"cost_of_capital={rate:g} means a return of {rate:.0%}.", ParameterWarning)
    if assets == np.inf:
        raise ValueError("`cost_of_capital` needs the assets that back the loss, as `limit`.")
    with suppress(DivergenceError):  # Assets can still back a loss that has no mean.
        require_assets(assets, law.mean())
    return (_capped_premium(law, CVaR(1), assets) + rate * assets) / (1 + rate)


def loss_distortion(distortion: DistortionLike) -> Distortion:
    """Check a distortion for losses, whose users are used to naming a tail by its confidence."""
    nu = as_distortion(distortion)
    warn_if_confidence_level(nu)
    return nu


def warn_if_negated(least: float, largest: float) -> None:
    if least < 0 and largest <= 0:
        warn(
            "No loss is positive, so all count as gains. Give losses as positive numbers.",
            DataWarning,
        )


def law_of_years(model: ModelLike, name: str = "model") -> Law:
    """The law of a loss, with a warning if its probabilities leave out the years with none."""
    law = check_model(model, name)
    warn_unless_probabilities(law._weight_sum, law._n_weights)
    if not is_model(model):
        losses = as_floats(model, name).reshape(-1, 1)
        screen_losses(Table(losses, None, row_labels(model)), losses[:, 0])
    return law


def _loss_law(loss: ModelLike) -> Law:
    lines = column_labels(loss)
    law = law_of_years(loss, "loss") if lines is None or len(lines) < 2 else _law_of_totals(loss)
    warn_if_negated(*_ends(law))
    return law


def _law_of_totals(years: Any) -> Law:
    table = read_table(years, "loss")
    table.require_finite("`loss`")
    if chances := [name for name in table.names if _CHANCES.fullmatch(str(name))]:
        raise ValueError(
            f"`loss` is read as years × lines, but {chances} seem to be no lines. Give "
            "probabilities as `(losses, probabilities)`, and event rates to "
            "`EventLosses.from_rates`."
        )
    totals = table.values.sum(axis=1)
    screen_losses(table, totals)
    return check_model(totals, "loss")


def _ends(law: Law) -> tuple[float, float]:
    with np.errstate(all="ignore"):
        least, largest = (float(tail.quantile(np.zeros(1))[0]) for tail in law._tails())
    return least, largest


def _capped_premium(law: Law, distortion: Distortion, cap: float, start: float = 0.0) -> float:
    least = 0.0 if start else -np.inf
    return distorted_loss(
        law, distortion, lambda x: np.clip(x - start, least, cap), (start, start + cap)
    )


def _check_family(family: type[Distortion], bounds: tuple[float, float] | None) -> None:
    if not (isinstance(family, type) and issubclass(family, Distortion)):
        raise TypeError(f"`family` must be a distortion class, such as Wang. Got {family!r}.")
    if bounds is None and family not in (*_PARAMETER_AT, VaR):
        known = ", ".join(kind.__name__ for kind in (*_PARAMETER_AT, VaR))
        raise ValueError(
            f"`family` must be one of {known}. For {family.__name__}, give the `bounds` of its "
            "first parameter."
        )
    if bounds is not None and (np.shape(bounds) != (2,) or not signature(family).parameters):
        raise ValueError(f"`bounds` must be the two ends of a parameter's range, got {bounds!r}.")


def _check_range(family: type, price: float, mean: float, largest: float) -> None:
    if abs(price - mean) <= _ROUNDING * abs(mean):
        return
    if family is CostOfCapital and largest == np.inf:
        raise ValueError(
            f"The loss has no largest value, so CostOfCapital gives only its mean, {mean:.8g}, or "
            "an infinite premium. Give a `limit`."
        )
    # CVaR comes to rest on the largest loss. The others only approach it.
    if not (mean < price < largest or (price == largest and family is CVaR)):
        raise _out_of_range(
            family, price, f"the mean loss, {mean:.8g}, toward the largest, {largest:.8g}"
        )


def _out_of_range(family: type, price: float, span: str) -> ValueError:
    return ValueError(f"No {family.__name__} has price={price:.8g}: its premium runs from {span}.")


def _quantile_at(law: Law, price: float, cap: float, bounds: tuple[float, float] | None) -> VaR:
    """The value at risk that equals `price`. Its α is P(L > price), if that is not 0."""
    slack = _ROUNDING * abs(price)
    above, reaching = float(law.sf(price + slack)), float(law.sf(price - slack))
    alpha = above or reaching / 2
    if bounds is not None:
        low, high = sorted(check_number(end, "bounds") for end in bounds)
        alpha = min(max(alpha, low), high)
    if not 0 < alpha < 1 or price > cap:
        least, largest = np.minimum(_ends(law), cap)
        raise _out_of_range(VaR, price, f"the least loss, {least:.8g}, to {largest:.8g}")
    reached = _capped_premium(law, VaR(alpha), cap)
    if abs(reached - price) > 1e-6 * max(abs(price), abs(reached - float(law.ppf(0.5)))):
        raise ValueError(
            f"`calibrate` finds no VaR{' within `bounds`' * (bounds is not None)} with "
            f"price={price:.8g}: a quantile is always one of the possible losses, and "
            f"VaR({alpha:.6g}) gives {reached:.8g}."
        )
    return VaR(alpha)


def _search(premium_at: Callable[[float], float], price: float) -> float:
    """The least pessimism that gives `price`."""
    # Aiming a hair low finds the start of a stretch on which the premium is level.
    low, high, target = 0.0, 1.0, price - 1e-15 * abs(price)
    if premium_at(low) >= price - _ROUNDING * abs(price):
        return low
    while premium_at(high) < target:
        if high > 1e100:
            return high
        low, high = high, 4 * high
    return _root(premium_at, target, low, high)


def _root(premium_at: Callable[[float], float], price: float, cheap: float, dear: float) -> float:
    """The parameter between two that gives `price`. The premium at `dear` may be infinite."""
    for _ in range(60):
        if np.isfinite(premium_at(dear)):
            return brentq(lambda s: premium_at(s) - price, cheap, dear, xtol=1e-15, maxiter=500)
        middle = (cheap + dear) / 2
        cheap, dear = (middle, dear) if premium_at(middle) < price else (cheap, middle)
    return cheap
