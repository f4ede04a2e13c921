import warnings

import joblib
import pytest
from skfolio.model_selection import WalkForward, cross_val_predict

from skchoquet import ChoquetPortfolio
from skchoquet._parallel import run_all
from skchoquet._quiet import quiet
from skchoquet._warnings import warn
from skchoquet.exceptions import DataWarning
from tests.data import sp500


def test_a_warning_points_at_the_users_line_and_comes_again_with_each_call():
    with pytest.warns(DataWarning) as seen:  # noqa: PT031
        for _ in range(2):
            warn("doubt", DataWarning)
    assert [each.filename for each in seen] == [__file__] * 2


def test_a_quiet_trial_says_nothing():
    with quiet(), warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        warn("doubt", DataWarning)
    assert seen == []


def test_a_backtest_says_each_thing_once():
    model = ChoquetPortfolio(cvar_beta=0.9)
    with pytest.warns(UserWarning, match="cvar_beta") as seen:
        cross_val_predict(model, sp500(200, 3), cv=WalkForward(25, 100))
    assert [each.filename for each in seen] == [__file__]


def doubt(job):
    warn(f"doubt {job}", DataWarning, about=job % 2)
    return job


@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_workers_warn_once_and_at_the_users_line(backend):
    with joblib.parallel_config(backend), pytest.warns(DataWarning) as seen:
        assert run_all(doubt, range(6), n_jobs=2) == list(range(6))
    assert [(str(w.message), w.filename) for w in seen] == [
        (f"doubt {k}", __file__) for k in (0, 1)
    ]
