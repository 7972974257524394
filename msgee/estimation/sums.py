"""Sums over the rows of each group, for many times at once."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from msgee.arrays import Floats, Ints


def group_sums(group: Ints, n_groups: int, x: Floats, values: Floats) -> Floats:
    """out[g, k, t] is the sum of x[k, row] * values[row, t] over the rows of group g."""
    k, n = x.shape
    kind = np.int32 if k * max(n, n_groups) < 2**31 else np.int64
    targets = np.repeat(group.astype(kind) * k, k).reshape(n, k)
    targets += np.arange(k, dtype=kind)
    offsets = np.arange(0, n * k + 1, k, dtype=kind)
    matrix = sparse.csc_array((x.T.ravel(), targets.ravel(), offsets), shape=(n_groups * k, n))
    return (matrix @ values).reshape(n_groups, k, values.shape[1])
