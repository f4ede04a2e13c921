"""Features that are right alone must be right together, so this test crosses them in pairs.

`catalogue` lists the parts, by factor, and `limits` and `readers` hold its longer lists.
`rules` says which pairs are refused. `design` deals the other pairs into few cases, `case` runs
one on a `market`, and `test_pairs` states the laws. A new part is one entry in the catalogue.

`python -m tests.pairs` counts the pairs. `SKCHOQUET_PAIRS_SEED=7 pytest tests/pairs` deals them
into other cases, on another market.
"""
