"""The problem of greatest Fréchet utility."""

import numpy as np

from skchoquet._arrays import Array
from skchoquet._solver import Certificate, UtilityRisk
from skchoquet.distortions import as_distortion
from skchoquet.distributions import Sample
from skchoquet.measures import frechet_utility
from skchoquet.optimization._problem._formulation import Formulation, Results
from skchoquet.optimization._problem._objectives import MostUtility, Parts
from skchoquet.optimization._problem._scaling import Scaling
from skchoquet.optimization._problem._training import Training
from skchoquet.utility_functions import CRRA, _as_utility, _check_concave


class FrechetFormulation(Formulation):
    """With `doubts_assets` the prior is one model, and θ is divided by ‖w‖²."""

    default_tol = 1e-6

    def __init__(self, training: Training, theta: float, doubts_assets: bool) -> None:
        self.theta, self.doubts_assets = theta, doubts_assets
        self.utility = _as_utility(training.settings.utility, CRRA(1))
        given = training.settings.distortion
        self.distortion = None if given is None else as_distortion(given, concave=True)
        super().__init__(training, Scaling.for_weights(training.distribution))
        self.build_limits()
        returns = self.distribution.returns
        _check_concave(self.utility, 1 + returns.min(), 1 + returns.max())

        models = training.whole if doubts_assets else training.rivals
        self.laws = [models.laws[k] for k in np.flatnonzero(models.weights)]
        self.trust = models.weights[models.weights > 0]
        scenarios, exposure = self.net_scenarios(self.laws)
        n_ambiguous = self.distribution.n_assets if doubts_assets else 0
        risk = UtilityRisk(scenarios, self.trust, self.utility, self.distortion, theta, n_ambiguous)
        lost, terms = self.measured(risk, exposure)
        self.risk_terms += terms
        parts = Parts(lost, self.expected_return, self.regularization, self.custom_objective())
        self.objective = MostUtility().cost(parts)

    def results(self, active: Array, certificate: Certificate) -> Results:
        costs = certificate.point.number(self.costs)
        self.warn_of_ruin(self.utility, active, costs)
        result = frechet_utility(
            [Sample(1 - costs + law.returns @ active, law.sample_weight) for law in self.laws],
            self.trust,
            self.utility,
            self.theta / max(float(active @ active), 1e-30) if self.doubts_assets else self.theta,
            distortion=self.distortion,
        )
        objective = -certificate.objective * self.unit
        return {"utility_": result.value, "problem_values_": {"objective": objective}}
