"""The problem of least worst risk over rival models."""

from collections.abc import Callable
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pandas as pd
from skfolio.prior import ReturnDistribution

from skchoquet._arrays import Array
from skchoquet._solver import Certificate
from skchoquet.optimization._problem._choquet import ChoquetFormulation
from skchoquet.optimization._problem._formulation import Measured, Results


class MaxminFormulation(ChoquetFormulation):
    """Minimise t, with each model's risk at most t. Expected returns are the prior's own."""

    def results(self, active: Array, certificate: Certificate) -> Results:
        rivals = self.training.rivals
        each = [self._results_under(law, active, certificate) for law in rivals.laws]
        risks = pd.Series([results["risk_"] for results in each], rivals.names, name="risk")
        worst = each[int(np.argmax(risks))] | {"model_risks_": risks}
        if self.settings.utility is not None:
            worst["utility_"] = min(results["utility_"] for results in each)
        return worst

    def measure(self, under: Callable[[ReturnDistribution], Measured]) -> Measured:
        each = [under(law) for law in self.training.rivals.laws]
        if len(each) == 1:
            return each[0]
        worst, terms = cp.Variable(), []
        for model in each:
            headroom = worst - model.value / self.unit
            self.constraints.append(headroom >= 0)
            terms += [replace(t, price=0.0, headroom=headroom / t.price) for t in model.terms]
        return Measured(self.unit * worst, terms)
