"""One value of each factor, and the models that a user would make of them."""

import warnings
from dataclasses import dataclass, fields, replace
from functools import cache, cached_property

import numpy as np
import pandas as pd
from skfolio.prior import ReturnDistribution
from sklearn.base import clone
from sklearn.pipeline import Pipeline

from skchoquet import WassersteinBarycenterPrior
from skchoquet.distortions import CVaR
from tests.pairs.catalogue import CALENDARS, FACTORS, with_selector
from tests.pairs.limits import Limit
from tests.pairs.market import N_ROWS, PAST, POLICY, Market
from tests.pairs.parts import Part
from tests.pairs.position import Position
from tests.pairs.readers import last_step, optimiser_in


@dataclass(frozen=True)
class Case:
    prior: Part
    optimiser: Part
    distortion: Part
    wrapper: Part
    on_weights: Part
    on_returns: Part
    costs: Part
    calendar: Part
    change: Part
    reader: Part

    @classmethod
    def of(cls, *parts):
        """These parts or names, beside the plainest of each other factor."""
        names = {str(part) for part in parts}
        chosen = [next((x for x in each if x.name in names), each[0]) for each in FACTORS.values()]
        assert names <= {part.name for part in chosen}, f"{names} are not parts of one case."
        return cls(*chosen)

    @property
    def parts(self):
        return [getattr(self, each.name) for each in fields(self)]

    def __contains__(self, trait):
        return any(trait in part for part in self.parts)

    def __str__(self):
        named = zip(self.parts, FACTORS.values(), strict=True)
        return ", ".join(part.name for part, factor in named if part is not factor[0])

    @cached_property
    def plain(self):
        """The same problem with no wrapper and no change, on plain dates."""
        dates = next(each for each in CALENDARS if each.frequency == self.calendar.frequency)
        problem = self.prior, self.optimiser, self.distortion, self.on_weights, self.on_returns
        return Case.of(*problem, self.costs, dates)

    @property
    def is_plain(self):
        return self == replace(self.plain, reader=self.reader)

    @property
    def market(self):
        return _market(self.calendar, self.change.extra, self.change.size)

    # The problem

    @cached_property
    def limits(self):
        """Each limit, and its level."""
        given = *self.optimiser.limits, self.on_weights, self.on_returns
        return {limit: self._level(limit) for limit in given if isinstance(limit, Limit)}

    def _level(self, limit):
        level = limit.level
        if isinstance(level, dict):
            level = float(limit.figure(self.plain.position(self.plain.market.vector(level))))
        return level * self.market.size**limit.degree if limit.degree else level

    @property
    def target_risk(self):
        """Below the risk of any portfolio that is fully invested."""
        return 0.2 * self.market.size * self.market.returns["A"].std() * self.prior.span**0.5

    def _for_a_span(self, yearly):
        return yearly * self.prior.span / self.market.rows_a_year

    @property
    def _fees(self):
        fees = self.market.alike(self.costs.fees)
        return {asset: self._for_a_span(fee) for asset, fee in fees.items()}

    @property
    def parameters(self):
        market = self.market
        given = {"distortion": self.distortion.distortion, "max_weights": market.ceilings()}
        given |= {"prior_estimator": self.prior.make(market)} | self.optimiser.settings(market)
        if market.size != 1:
            given["budget"] = market.size
        if self.costs.fees:
            given["management_fees"] = market.by_asset(self._fees)
        if self.costs.transaction_costs:
            given["transaction_costs"] = self._for_a_span(self.costs.transaction_costs)
            given["previous_weights"] = market.holdings(POLICY)
        for limit, level in self.limits.items():
            given |= limit.parameters(market, level)
        return given

    def model(self):
        model = self.wrapper.around(self.optimiser.make(**self.parameters), self)
        if "Pipeline" in self or "dropped asset" in self:
            return with_selector(model, self.market)
        return model

    # The fit

    def data(self, rows=PAST):
        """The arguments of a fit on these rows, as the calendar spells them."""
        market, spell = self.market, self.calendar.spell
        data = {"X": spell(market.returns.iloc[rows])}
        if "reads y" in self:
            policy = market.size * market.returns[list(POLICY)] @ pd.Series(POLICY)
            data["y"] = spell(policy.to_frame("Policy").iloc[rows])
        if "reads factors" in self:
            data["factors"] = spell(market.factors.iloc[rows])
        return data

    def fit(self):
        """In one piece or in two, and after a fit with other settings if they are to change."""
        if "partial_fit" not in self:
            model = self._reset(PAST) if "set_params" in self else self.model()
            return self.wrapper.after(model.fit(**self.data()))
        first, second = slice(N_ROWS - 10), self.data(slice(N_ROWS - 10, N_ROWS))
        if "set_params" not in self:
            return _add_rows(self.model().fit(**self.data(first)), second)
        model = self._reset(first)
        try:
            return _add_rows(model, second)
        except ValueError as error:
            if "`fit`" not in str(error):
                raise
        return model.fit(**self.data())

    def _reset(self, rows):
        """The model, fitted without its limits and with other settings, and then given its own."""
        other = {f"prior_estimator__{name}": x for name, x in self.prior.earlier.items()}
        other["distortion"] = CVaR(0.3)
        limited = [k for limit in self.limits for k in limit.parameters(self.market, 1.0)]
        wanted = self.model().get_params()

        def paths(names):
            """Wherever the wrapper has put them. Of nested priors, the inner one is meant."""
            found = [(p, k) for p in wanted for k in names if f"__{p}".endswith(f"__{k}")]
            return [(p, k) for p, k in found if (f"{p}__prior_estimator", k) not in found]

        free = replace(self, on_weights=Case.of().on_weights, on_returns=Case.of().on_returns)
        model = free.model().set_params(**{path: other[name] for path, name in paths(other)})
        model.fit(**self.data(rows))
        return model.set_params(**{path: wanted[path] for path, _ in paths([*other, *limited])})

    # What to expect

    @property
    def prior_estimator(self):
        return self.prior.make(self.market) or clone(self.optimiser.default_prior, safe=False)

    @property
    def lacks_x(self):
        """Whether the extra column is left out, so that all should be as if it were not there."""
        return "dropped asset" in self or ("halted asset" in self and "finds halts" in self)

    def position_of(self, model):
        """That of a fitted model, with what only the model can know."""
        position, optimiser = self.position(last_step(model).weights_), optimiser_in(model)
        if "keeps its parameters" in self and "partial_fit" in self:
            law = optimiser.prior_estimator_.return_distribution_.investable_subset()
            position = replace(position, law=law, models=[_centred(law)])
        if "blends" in self:
            chooser = optimiser.fallback_ or optimiser
            position = replace(position, blended_risk=chooser.risk_ * (chooser.tail_weight_ < 1))
        return position

    def position(self, weights):
        """These weights under the case's prior, which is fitted apart on a plain table."""
        market = self.market
        plain = _market(self.plain.calendar, None if self.lacks_x else market.extra, 1.0)
        law, rivals = _scenarios(self.prior, self.optimiser.default_prior, plain)
        return Position(
            weights=pd.Series(np.asarray(weights), market.assets),
            market=market,
            is_investable=market.assets.isin(plain.assets),
            law=law,
            models=rivals if "worst model" in self else [law],
            span=self.prior.span,
            distortion=self.distortion.distortion,
            fees=market.vector(self._fees),
            transaction_costs=self._for_a_span(self.costs.transaction_costs),
        )


_market = cache(Market)


def _add_rows(model, data):
    """A pipeline has no `partial_fit`, so its selector stays as it is."""
    if isinstance(model, Pipeline):
        data["X"] = model[:-1].transform(data["X"])
    last_step(model).partial_fit(**data)
    return model


@cache
def _scenarios(part, default, market):
    """A prior's law, and those of its rival models, each of which is centred on its mean."""
    X, prior = market.returns[PAST], part.make(market) or clone(default, safe=False)
    if prior is None:
        law = ReturnDistribution(X.mean().to_numpy(), X.cov().to_numpy(), X.to_numpy())
        return law, [law]
    metadata = {"factors": market.factors[PAST]} if "reads factors" in part else {}
    with warnings.catch_warnings(action="ignore"):
        law = prior.fit(X, **metadata).return_distribution_
    if "residuals apart" in part:
        law = replace(law, returns=law.returns + law.factor_model.idio_returns)
    rivals = [law]
    if isinstance(prior, WassersteinBarycenterPrior):
        rivals = [member.return_distribution_ for member in prior.estimators_]
    return law, list(map(_centred, rivals))


def _centred(law):
    mean = np.average(law.returns, axis=0, weights=law.sample_weight)
    return replace(law, returns=law.returns - mean + law.mu)
