"""Count the pairs, and the cases that hold them."""

from tests.pairs.catalogue import FACTORS
from tests.pairs.rules import CASES, PAIRS, REFUSED

print(", ".join(f"{name}: {len(parts)}" for name, parts in FACTORS.items()))
n_refused = sum(len(parts) == 2 for parts in REFUSED)
print(f"{len(PAIRS):,} pairs: {n_refused} are refused, and {len(CASES)} cases hold the rest.")
