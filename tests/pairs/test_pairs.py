"""The laws that hold for every pair of parts. The readers have their own, in `readers.py`."""

import re
import warnings
from traceback import format_exception_only

import numpy as np
import pytest
from skfolio.exceptions import SkfolioError
from sklearn import config_context

from tests.pairs.case import Case
from tests.pairs.readers import before_scaling, last_step
from tests.pairs.rules import CASES, DIFFERENCES, REFUSED


@pytest.fixture(autouse=True)
def routed_metadata():
    """A pipeline needs it, to hand the factors to a prior."""
    with config_context(enable_metadata_routing=True):
        yield


@pytest.mark.parametrize("case", CASES, ids=str)
def test_the_laws_hold(case):
    with warnings.catch_warnings(record=True, action="always") as said:
        model = case.fit()
        position = case.position_of(model)
        case.reader.check(case, model, position)
    chosen = before_scaling(case, model, position)

    assert_each_limit_holds(case, chosen)
    assert_the_stated_risk_is_true(case, last_step(model), chosen)
    assert_nothing_has_changed(case, chosen)
    assert_no_false_alarm(case, [str(warning.message) for warning in said])


@pytest.mark.parametrize("parts", REFUSED, ids=str)
def test_a_refusal_names_both_sides(parts):
    case, errors = Case.of(*parts), []
    with warnings.catch_warnings(record=True, action="always") as said:
        try:
            model = case.fit()
            case.reader.check(case, model, case.position_of(model))
        except (ValueError, TypeError, AttributeError, SkfolioError) as error:
            errors.append("".join(format_exception_only(error)))
    messages = errors + [str(warning.message) for warning in said]
    assert any(all(re.search(side, text) for side in REFUSED[parts]) for text in messages), messages


def assert_each_limit_holds(case, position):
    assert not position.weights[~position.is_investable].any()
    for limit, level in case.limits.items():
        room = limit.room(position, level)
        assert np.all(room >= -1e-5), f"{limit} is {level}, and is broken by {-np.min(room):.2g}"


def assert_the_stated_risk_is_true(case, model, position):
    if position.blended_risk:  # Its elliptical part has the tails of a portfolio much like this.
        spread = position.risk() + position.mean
        assert position.blended_risk == pytest.approx(position.risk(), abs=0.2 * spread)
    elif "no risk_" not in case and "calibrated" not in case:
        assert (model.fallback_ or model).risk_ == pytest.approx(position.risk())
    if "CalibratedPortfolio" in case and "max_risk" in case and "MeanRisk" not in case:
        assert model.risk_ <= case.limits[case.on_returns] * (1 + 1e-6)
    if "target_risk" in case:
        assert model.risk_ == pytest.approx(case.target_risk, rel=1e-4)


def assert_nothing_has_changed(case, position):
    """A wrapper, a calendar, the size of the book or an idle column leaves the shares as they were.

    A prior that does not look for halts has one more asset to choose from.
    """
    may_differ = any(first in case and second in case for first, second in DIFFERENCES)
    has_more_choice = "halted asset" in case and not case.lacks_x
    if not (may_differ or has_more_choice or case.is_plain):
        plain = case.plain.market.shares(case.plain.fit().weights_)
        assert case.market.shares(position.weights).to_dict() == pytest.approx(
            plain.to_dict(), abs=2e-3
        )


def assert_no_false_alarm(case, messages):
    called_for = [part.warns for part in case.parts if part.warns]
    others = [text for text in messages if not any(re.search(x, text) for x in called_for)]
    assert not others, others
