"""Programs written against a release keep working, and what they stored keeps opening."""

import json
import pickle
import re
import tomllib
from pathlib import Path

import numpy as np
import pytest

from skchoquet._stored import FORMAT
from tests.releases.specimens import observe
from tests.releases.surface import breaks, surface

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/surface.json"))
STORED = [
    pytest.param(release, name, data, id=f"{release.name}-{name}")
    for release in RELEASES
    for name, data in pickle.loads((release / "objects.pickle").read_bytes()).items()
]
# Their stored figures stay. What they forecast anew has other draws, and after a new `fit` the
# joint model too. The 800 paths on record are themselves off by some 8%.
FORECAST_ANEW = {
    "online_forecaster_of_paths",
    "online_forecaster_of_a_book",
    "online_calibrated_forecaster",
    "forecaster_of_text_dates",
    "unfitted_forecaster",
}


def read(release, name):
    return json.loads((release / f"{name}.json").read_text())


def assert_same(found, recorded, rtol, path=()):
    if isinstance(recorded, dict):  # A result may gain fields.
        for key, part in recorded.items():
            # What is solved again agrees to the solver's tolerance, and not to the last digit.
            is_solved = key in ("refit", "refit_in_place", "continued") and "weights" in part
            is_fitted = key in ("refit", "refit_in_place") and "forecast_" in part  # A likelihood.
            least = 1e-4 if is_solved else 1e-5 if is_fitted else 0
            assert_same(found[key], part, max(least, rtol), (*path, key))
    elif path[-1:] == ("predicted",) and rtol > 0.01:  # The record's value at risk is 15% off.
        assert_same(np.array(found)[:, 0], np.array(recorded)[:, 0].tolist(), rtol, (*path, "risk"))
    elif isinstance(recorded, list) and len({type(part) for part in recorded}) > 1:
        pairs = list(zip(found, recorded, strict=True))
        for new, old in pairs if rtol < 0.01 else pairs[:1]:  # A simulated mean near 0 is noise.
            assert_same(new, old, rtol, path)
    elif recorded in (None, []) or np.asarray(recorded).dtype.kind in "Ub":
        assert found == recorded, path
    else:
        assert np.shape(found) == np.shape(recorded), path
        error = np.abs(np.subtract(found, recorded)).max()
        is_dust = np.abs([found, recorded]).max() < 1e-15  # As the mean of demeaned returns is.
        assert is_dust or error <= rtol * np.abs(recorded).max(), path


def test_the_releases_are_on_record():
    assert {"e4ea311", "cc9a669", "d249a49", "6246aae"} <= {release.name for release in RELEASES}


@pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)
def test_names_arguments_and_defaults_stay(release):
    assert list(breaks(read(release, "surface"), surface())) == []


@pytest.mark.parametrize(
    ("arguments", "fault"),
    [
        (None, "is gone"),
        ([["level", "POSITIONAL_OR_KEYWORD", "0.05"]], "`alpha` is gone"),
        ([["alpha", "POSITIONAL_OR_KEYWORD", "0.1"]], "another default"),
        ([["alpha", "KEYWORD_ONLY", "0.05"]], "has moved"),
        ([["alpha", "POSITIONAL_OR_KEYWORD", "0.05"], ["b", "KEYWORD_ONLY", None]], "required"),
    ],
)
def test_a_break_would_be_noticed(arguments, fault):
    changed = surface() | {"skchoquet.distortions.CVaR": arguments}
    assert fault in " ".join(breaks(read(RELEASES[0], "surface"), changed))


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.filterwarnings("error:.*frequency:skchoquet.exceptions.DataWarning")
@pytest.mark.parametrize(("release", "name", "data"), STORED)
def test_stored_objects_behave_as_they_did(release, name, data):
    found = observe(pickle.loads(data), is_online=name.startswith("online"))
    recorded = read(release, "observed")[name]
    if name not in FORECAST_ANEW:
        assert_same(found, recorded, 1e-9)
        return
    for refit in ("refit", "refit_in_place"):  # Two models of 70 rows part ways on later ones.
        recorded.get(refit, {}).pop("predicted", None)
    assert_same(found, recorded, 0.15)
    stored = recorded.get("stored", {})
    if name != "forecaster_of_text_dates":  # Its one row needs no draws.
        stored.get("forecaster_", stored).pop("predicted", None)
    assert_same(found.get("stored"), stored, 1e-9)


def test_each_release_has_a_version_and_a_format_of_its_own():
    root = Path(__file__).parents[2]
    page = (root / "docs" / "releases.md").read_text(encoding="utf-8")
    versions, commits, formats = zip(
        *re.findall(r"^\| ([\d.]+) \| (.+?) \| (\d+) ", page, re.M), strict=True
    )
    project = tomllib.loads((root / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    assert {release.name for release in RELEASES} <= {commit.strip("`") for commit in commits}
    assert len(set(versions)) == len(versions)
    assert (versions[-1], int(formats[-1])) == (project["version"], FORMAT)
