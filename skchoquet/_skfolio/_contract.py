"""The private names of skfolio that we use, with their leading arguments, checked on import."""

from pkgutil import resolve_name

import skfolio

LAST_TESTED = "1.12.2"
PRIVATE_NAMES = {
    "optimization.convex._mean_risk:": {"_optimal_homogenization_factor": "mu"},
    "utils.tools:": {
        "_call_estimator": "estimator method X y routed_params extra_params",
        "_get_liquidation_turnover_and_cost": (
            "previous_weights transaction_costs assets_names investable_mask"
        ),
        "_filter_supported_params": "estimator method kwargs",
    },
    "model_selection._validation:": {
        "_propagate_previous_weights": "portfolios",
        "_resolve_evaluation_portfolio_params": "estimator portfolio_params",
    },
    "portfolio:Portfolio": {"_get_weights_path": ""},
    "base:BaseComposition": {
        "_get_params": "attr deep",
        "_set_params": "attr params",
        "_validate_names": "names",
    },
    "optimization:MeanRisk": {
        "_validate_partial_fit_fallback": "",
        "_handle_optimization_errors": "X y method",
        "_run_fallback_chain": "X y primary_error",
        "_set_scale_constraints": "default",
        "_get_weight_constraints": "n_assets w factor allow_negative_weights return_distribution",
        "_turnover": "n_assets w factor",
        "_cvx_transaction_cost": "return_distribution w factor",
        "_cvx_management_fee": "return_distribution w",
        "_cvx_mu_uncertainty_set": "mu_uncertainty_set w",
        "_cvx_regularization": "w",
        "_build_risk": "X y method routed_params return_distribution n_assets w factor",
    },
}


def require_private_names() -> None:
    for owner, names in PRIVATE_NAMES.items():
        for name in names:
            try:
                getattr(resolve_name(f"skfolio.{owner}"), name)
            except (ImportError, AttributeError) as error:
                raise ImportError(
                    f"skchoquet needs `{name}` of skfolio.{owner.strip(':')}, which skfolio "
                    f"{skfolio.__version__} does not have. The last version that was tested is "
                    f"{LAST_TESTED}: install that, or upgrade skchoquet."
                ) from error


require_private_names()
