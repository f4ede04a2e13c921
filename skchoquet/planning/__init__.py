"""Funds with cash flows over many years: project a policy, or choose one for a pessimist."""

from skchoquet.planning._best import best_plan
from skchoquet.planning._fund import Fund
from skchoquet.planning._plan import Plan
from skchoquet.planning._projection import Projection, project

__all__ = ["Fund", "Plan", "Projection", "best_plan", "project"]
