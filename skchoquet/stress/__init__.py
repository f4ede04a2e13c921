"""What a past crisis or a shock would do to some holdings, and what it takes to reach a loss."""

from skchoquet.stress._reverse import ReverseStress, reverse_stress
from skchoquet.stress._scenarios import StressTest, stress_test
from skchoquet.stress._window import WorstWindow, worst_window

__all__ = [
    "ReverseStress",
    "StressTest",
    "WorstWindow",
    "reverse_stress",
    "stress_test",
    "worst_window",
]
