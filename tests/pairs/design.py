"""A covering design: few cases, in which each pair of values of two factors occurs."""

import numpy as np


def cover(factors, forbidden, slow, seed):
    """Cases of one value of each factor, which hold every pair but the `forbidden` ones.

    No case holds all of a forbidden set, which may have more than two values. Nor does one
    hold more than two of the `slow` values, whose times would multiply.

    Each case starts from a pair that is still missing, of the largest factors first. Its other
    factors then take, in random order, the value that adds the most missing pairs. Where none adds
    any they take their first, which should be the cheapest to run and go with anything.
    """
    rng, values = np.random.default_rng(seed), [value for factor in factors for value in factor]
    factor_of = np.repeat(range(len(factors)), [len(factor) for factor in factors])
    allowed, larger = factor_of[:, None] != factor_of, []
    for group in ([values.index(value) for value in each] for each in forbidden):
        if len(group) == 2:
            allowed[np.ix_(group, group)] = False
        else:
            larger.append(set(group))
    is_slow = np.array([value in slow for value in values])
    sizes = np.bincount(factor_of)[factor_of]
    urgency = np.outer(sizes, sizes) + rng.random(allowed.shape)

    missing, cases = allowed.copy(), []
    while missing.any():
        chosen = list(np.unravel_index((missing * urgency).argmax(), missing.shape))
        for factor in rng.permutation(np.setdiff1d(range(len(factors)), factor_of[chosen])):
            is_open = allowed[chosen].all(axis=0) & (is_slow + is_slow[chosen].sum() <= 2)
            options = np.flatnonzero(is_open & (factor_of == factor))
            options = np.array(
                [k for k in options if not any(map({k, *chosen}.issuperset, larger))]
            )
            # A slow case takes on only the pairs that no quicker one could.
            judges = [k for k in chosen if is_slow[k]] or chosen
            gains = missing[judges][:, options].sum(axis=0)
            best = options[gains == gains.max()]
            chosen.append(rng.choice(best) if gains.any() else best[0])
        missing[np.ix_(chosen, chosen)] = False
        cases.append([values[index] for index in sorted(chosen)])
    return cases
