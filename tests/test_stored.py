"""Pickles name public classes and one private function, so private classes are free to change."""

import copy
import importlib
import io
import pickle
import pickletools
import subprocess
import sys
import warnings
from dataclasses import dataclass
from pathlib import Path

import joblib
import numpy as np
import pytest
from scipy import stats
from skfolio.model_selection import WalkForward
from skfolio.optimization import MeanRisk, ObjectiveFunction
from sklearn.base import BaseEstimator

from skchoquet import (
    Book,
    CalibratedPortfolio,
    ChoquetPortfolio,
    FrechetUtility,
    RiskForecaster,
    _stored,
    check_returns,
    measures,
    transport,
)
from skchoquet.catastrophe import EventLosses
from skchoquet.distortions import CVaR, as_distortion
from skchoquet.inference import backtest_risk
from skchoquet.optimization._forecasts import forecast_of
from skchoquet.planning import Fund, best_plan
from skchoquet.prior import PathPrior, ScenarioPrior, TailPrior
from tests.releases.specimens import LONG, X, specimens
from tests.releases.surface import MODULES

RELEASES = Path(__file__).parent / "releases"
MOST_RETURN = ObjectiveFunction.MAXIMIZE_RETURN
PUBLIC = {
    getattr(module, name)
    for module in map(importlib.import_module, MODULES)
    for name in module.__all__
}


def named_in(value):
    """The classes and functions of this package that the opcodes of its pickle name."""
    # Protocol 3 spells each name out in its opcode, where later ones take it from the stack.
    opcodes = pickletools.genops(pickle.dumps(value, protocol=3))
    names = [argument.split() for opcode, argument, _ in opcodes if opcode.name == "GLOBAL"]
    return {getattr(sys.modules[m], name) for m, name in names if m.startswith("skchoquet")}


def put(moves, rows):
    return np.maximum(-moves[LONG.columns[0]], 0) / 0.01 - 1


@pytest.fixture(scope="module")
def values():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        found, walk = specimens(), WalkForward(50, 200)
        capped = ChoquetPortfolio(CVaR(0.2), max_risk=0.05, objective_function=MOST_RETURN)
        found |= {
            "function distortion": as_distortion(np.sqrt),
            "optimiser of functions": FrechetUtility(utility=np.log, distortion=np.sqrt).fit(X),
            "calibrated cap": CalibratedPortfolio(capped).fit(LONG),
            "foreign optimiser": MeanRisk(prior_estimator=TailPrior()).fit(LONG),
            "scenario forecast": forecast_of(found["choquet"]),
            "backtest of holdings": backtest_risk(RiskForecaster(), LONG, cv=walk, holdings=LONG),
            "given scenarios": ScenarioPrior(LONG).fit(X),
            "book": RiskForecaster(weights=Book({"put": 1.0}, {"put": put})).fit(LONG),
            "events": EventLosses({"year": [1, 1, 4], "loss": [30, 50, 60]}, n_years=4),
            "plan": best_plan(LONG.to_numpy()[:240].reshape(120, 2, -1), Fund(1), kind="adaptive"),
            "findings": check_returns(X.assign(still=0.0)),
            "distorted law": measures.frechet_utility(
                [stats.uniform(1)], theta=1e6, distortion=np.sqrt
            ),
            "barycenter of laws": transport.quantile_barycenter([stats.poisson(3), stats.norm()]),
        }
        for value in found.values():
            if isinstance(value, BaseEstimator):
                for name in ("limits_", "contributions_", "drawdown_", "standard_error_"):
                    getattr(value, name, None)
    return found


def test_a_pickle_names_one_private_function_and_no_private_class(values):
    private = {name: named_in(value) - PUBLIC for name, value in values.items()}
    assert private["online_mandate"] == {_stored.restore}
    assert {name: found for name, found in private.items() if found - {_stored.restore}} == {}


def test_every_public_estimator_is_checked(values):
    estimators = {each for each in PUBLIC if isinstance(each, type) and hasattr(each, "fit")}
    assert estimators - {type(value) for value in values.values()} == set()


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize("path", sorted(RELEASES.glob("*/*.pickle")), ids=lambda p: p.parent.name)
def test_an_earlier_pickle_is_stored_again_in_the_present_format(path):
    opened = [pickle.loads(data) for data in pickle.loads(path.read_bytes()).values()]
    assert named_in(opened) - PUBLIC == {_stored.restore}


def test_an_earlier_pickle_opens_before_anything_is_imported():
    stored = pickle.loads((RELEASES / "6246aae" / "objects.pickle").read_bytes())
    program = "import pickle, sys; print(pickle.load(sys.stdin.buffer).horizon)"
    data = stored["online_joint_forecaster"]
    done = subprocess.run([sys.executable, "-c", program], input=data, capture_output=True)
    assert done.stdout.strip() == b"5", done.stderr


def through_joblib(value):
    joblib.dump(value, file := io.BytesIO())
    return joblib.load(io.BytesIO(file.getvalue()))


@pytest.mark.parametrize(
    "twin_of", [copy.deepcopy, through_joblib, lambda value: pickle.loads(pickle.dumps(value))]
)
def test_a_twin_has_the_same_paths_and_shares_what_was_shared(twin_of):
    prior = PathPrior(horizon=3, n_paths=50).fit(LONG)
    twin, process = twin_of((prior, prior._market.process))
    np.testing.assert_array_equal(twin.sample_paths(), prior.sample_paths())
    assert process is twin._market.process is not prior._market.process


def test_a_class_may_be_renamed_but_two_cannot_share_a_kind(monkeypatch):
    monkeypatch.setattr(_stored, "KINDS", {})

    @_stored.stored_as("point")
    @dataclass(frozen=True)
    class Before:
        x: float

    @dataclass(frozen=True)
    class After:
        x: float

    data = pickle.dumps(Before(2.0))
    with pytest.raises(ValueError, match="Before is already stored as 'point'"):
        _stored.stored_as("point")(After)
    _stored.KINDS.clear()
    _stored.stored_as("point")(After)
    assert pickle.loads(data) == After(2.0)


def test_a_later_format_is_refused(monkeypatch, values):
    with monkeypatch.context() as later:
        later.setattr(_stored, "FORMAT", _stored.FORMAT + 1)
        data = pickle.dumps(values["choquet"])
    with pytest.raises(ValueError, match=r"later release.*Upgrade"):
        pickle.loads(data)
