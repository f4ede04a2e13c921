"""Which parts go together, and the cases that hold every pair of those."""

from itertools import combinations, product

from tests.pairs.case import Case
from tests.pairs.catalogue import FACTORS, Optimiser
from tests.pairs.design import cover
from tests.pairs.market import SEED

# Parts with these traits or names cannot go together. One message must match the pattern of each
# side, in which {} is the name of its part.
REFUSALS = [
    {"drawdown": "{}", "several rows": "horizon"},
    {"drawdown": "{}", "SyntheticData": "scenarios"},
    {"drawdown": "{}", "calibrated": "cross-fitted"},
    {"drawdown": "{}", "given": "ScenarioPrior"},
    {"reads y": "`y`", "simulated": "scenario"},
    {"reads y": "`y`", "given": "ScenarioPrior"},
    {"reads means": "objective_function|_return", "no means": "mu_estimator"},
    {"target_return": "{}", "transaction_costs": "transaction costs"},
    {"target_risk": "{}", "trading": "{}"},
    {"target_risk": "{}", "tracking": "max_tracking_(risk|error)"},
    {"target_risk": "{}", "bounds the mean": "(min|target)_return"},
    {"offline": "does not implement", "partial_fit": "{}"},
    {"needs a variance": "variance|SyntheticData", "cash": "'X'"},
    {"SyntheticData": "a model of all the rows", "calibrated": "held out"},
    {"FrechetUtility": "CRRA", "dollars": "leverage"},
    {"forecaster": "{}", "bootstrap": "Resampling"},
    {"fallback": "fell back", "bootstrap": "{}"},
    {"fallback": "fell back", "limits_": "{}"},
    {"array": "named DataFrame", "dropped asset": "drops assets", "bootstrap": "pipeline"},
]

# Where the weights may rightly differ from those of the plain case. All the other laws still hold.
DIFFERENCES = {
    ("joint", "unheld column"): "Each asset's scenarios are made with the help of the others.",
    ("reads every column", "extra column"): "skfolio shrinks, simulates or counts them all.",
    ("reads factors", "split asset"): "A factor model takes the halves' residuals as independent.",
    ("by asset", "split asset"): "The limit applies to each half.",
    ("keeps its parameters", "partial_fit"): "New rows move the model on, and do not refit it.",
    ("calibrated", "max_risk"): "The cap is tightened until it holds on the folds left out.",
    ("best ratio", "min_budget"): "Every multiple of the weights has the same ratio.",
    ("best ratio", "max_budget"): "Every multiple of the weights has the same ratio.",
    ("seeks return", "target_return"): "Every portfolio that meets the target is as good.",
}

# These fit many times, or have many nodes or cones to solve.
SLOW = (
    *("integer", "calibrated", "fallback", "set_params", "bootstrap", "backtest_risk", "Wang"),
    *("max_edar", "max_evar", "max_semi_variance", "max_semi_deviation", "uncertainty set"),
    *("max_gini_mean_difference", "max_ulcer_index", "local search"),
)


def is_offered(*parts):
    """Whether these can be asked for at all: an optimiser may lack the parameters of a part."""
    optimisers = [part for part in parts if isinstance(part, Optimiser)]
    return all(optimiser.offers(part) for optimiser in optimisers for part in parts)


def having(*traits):
    """Each choice of parts, of different factors, that have these traits in turn."""
    options = [
        [(factor, part) for factor, parts in FACTORS.items() for part in parts if trait in part]
        for trait in traits
    ]
    choices = (dict(choice) for choice in product(*options))
    return [tuple(x.values()) for x in choices if len(x) == len(traits) and is_offered(*x.values())]


_ALL = [pair for two in combinations(FACTORS.values(), 2) for pair in product(*two)]
PAIRS = [pair for pair in _ALL if is_offered(*pair)]
REFUSED = {
    parts: [pattern.format(part) for pattern, part in zip(sides.values(), parts, strict=True)]
    for sides in REFUSALS
    for parts in having(*sides)
}
# Refused parts meet in no case, or their error would hide its other pairs.
_APART = [*REFUSED, *(pair for pair in _ALL if not is_offered(*pair))]
# As the manual says, only our cap has a factor model's residuals in MeanRisk.
_APART += having("MeanRisk", "residuals apart", "other cap")
# MeanRisk's own `partial_fit` does not look at its prior's parameters again.
_APART += having("MeanRisk", "partial_fit", "set_params")
# Its own `predict` reads a pandas index.
_APART += having("MeanRisk", "Polars", "predict")
_SLOW = {part for trait in SLOW for (part,) in having(trait)}
CASES = [Case(*parts) for parts in cover(list(FACTORS.values()), _APART, _SLOW, SEED)]
