"""The inverse of a barycenter: which weights on some models come nearest to a given law."""

import numpy as np
from scipy.optimize import nnls

from skchoquet._arrays import Array
from skchoquet.distributions import ModelLike, Models, as_laws, check_model
from skchoquet.transport._gaussian import square_root
from skchoquet.transport._quantile import squared_distances


def barycentric_weights(models: Models, target: ModelLike) -> Array:
    r"""The models' weights that bring their barycenter nearest to a target G.

    .. math:: \min_w \int_0^1 \left(\sum_i w_i F_i^{-1}(t) - G^{-1}(t)\right)^2 dt

    They are non-negative, sum to 1, and serve in `quantile_barycenter(models, w)`. If one model
    is itself a barycenter of others, several weights may be as good, and one of them is returned.

    Parameters
    ----------
    models : list or dict of samples, weighted samples or scipy.stats distributions
        The one-dimensional distributions F_i.
    target : sample, weighted sample, Law or scipy.stats distribution
        The distribution G, such as that of the outcomes that were then observed.

    Returns
    -------
    ndarray of shape (n_models,)
        In the order of `models`.

    See Also
    --------
    quantile_barycenter : The barycenter of one-dimensional distributions.

    Examples
    --------
    >>> from skchoquet.transport import barycentric_weights
    >>> barycentric_weights([[0, 2], [4, 10]], target=[1, 4]).round(6).tolist()
    [0.75, 0.25]
    """
    squares = squared_distances([check_model(target, "target"), *as_laws(models)])
    to_target, between = squares[0, 1:], squares[1:, 1:]
    # The inner products of the F_i⁻¹ − G⁻¹, which exist even if the laws share a heavy tail.
    gram = (to_target[:, None] + to_target - between) / 2
    if to_target.min() == 0:
        return np.eye(len(gram))[to_target.argmin()]
    # With ‖Ry‖² homogeneous, the y ≥ 0 that minimises ‖Ry‖² + (Σy − 1)² is a multiple of w.
    # Columns of one length keep a remote model from drowning the near ones in rounding.
    lengths = np.sqrt(to_target)
    design = np.vstack([square_root(gram / np.outer(lengths, lengths)), lengths.min() / lengths])
    weights = nnls(design, np.eye(len(design))[-1], maxiter=100 * len(design))[0] / lengths
    return weights / weights.sum()
