"""From an estimator's parameters to a program, and from its solution to weights."""
