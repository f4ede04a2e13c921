"""The index of a fit's assets, by which values for each asset are read as skfolio reads them."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from skfolio.utils.tools import input_to_array

from skchoquet._arrays import Array, Mask
from skchoquet._inputs import known_columns


@dataclass(frozen=True, eq=False)
class Assets:
    """All the columns of a fit, of which a problem has only the `investable` ones."""

    names: pd.Index  # Their labels, or else their positions.
    feature_names: np.ndarray | None  # The labels, if they are strings.
    investable: Mask | None  # None if all are.

    @classmethod
    def of(cls, optimiser: Any) -> "Assets":
        """Those of any optimiser that has read its table."""
        labels = known_columns(optimiser)
        return cls(
            pd.RangeIndex(optimiser.n_features_in_) if labels is None else labels,
            getattr(optimiser, "feature_names_in_", None),
            getattr(optimiser, "investable_mask_", None),
        )

    @property
    def mask(self) -> Mask:
        return np.ones(len(self.names), dtype=bool) if self.investable is None else self.investable

    @property
    def investable_names(self) -> pd.Index:
        return self.names if self.investable is None else self.names[self.investable]

    def read(self, value: Any, name: str, fill: float = 0.0) -> Array:
        """A number, an array or a dict, as one value for each investable asset."""
        size = len(self.names) if self.investable is None else int(self.investable.sum())
        if value is None or isinstance(value, Real):
            return np.full(size, fill if value is None else float(value))
        labels, mask = self.feature_names, self.investable
        return np.zeros(size) + input_to_array(
            value, size, fill, dim=1, assets_names=labels, name=name, investable_mask=mask
        )

    def widen(self, values: Array) -> Array:
        """Values of the investable assets, with 0 for the others."""
        if self.investable is None:
            return values
        wide = np.zeros(len(self.names))
        wide[self.investable] = values
        return wide
