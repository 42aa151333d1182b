"""Exact inference for a Gaussian process over days and hours, a day at a time.

Each term of its kernel is a product of features, whose weights drift from day to day:

    k(day d hour h, day e hour i) = features[d, h] · features[e, i] × exp(-|d - e| / memory_days)

That is a linear state-space model, so a Kalman filter gives the posterior in time linear in the number of days.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import get_blas_funcs, get_lapack_funcs

from ...errors import ModelError
from ...series.columns import Floats


@dataclass(frozen=True)
class Term:
    """`features` runs over days, hours and weights. With no memory, each day has its own weights."""

    features: Floats
    memory_days: float


def posterior(
    terms: Sequence[Term], values: Floats, first: int = 0, days: Floats | None = None
) -> tuple[Floats, Floats]:
    """The mean and variance of each hour from row `first` on, given the values up to its day's end. NaN is unknown.

    `days` numbers the rows, if some days are left out. The sums have the precision of `values`.
    """
    kind = values.dtype
    lasting = [term for term in terms if term.memory_days]
    loadings = np.concatenate([term.features for term in lasting], axis=2, dtype=kind)
    kept = np.concatenate([np.full(t.features.shape[2], np.exp(-1 / t.memory_days), kind) for t in lasting])
    passing = np.concatenate([term.features for term in terms if not term.memory_days], axis=2, dtype=kind)
    noise = passing @ passing.transpose(0, 2, 1)
    gaps = np.diff(np.arange(len(values)) if days is None else days, append=0).clip(1).tolist()
    drift = {gap: (share := kept**gap, np.outer(share, share), 1 - share**2) for gap in set(gaps)}
    factorise, invert = get_lapack_funcs(("potrf", "trtri"), dtype=kind)
    (multiply,) = get_blas_funcs(("gemm",), dtype=kind)

    state, covariance = np.zeros(len(kept), kind), np.eye(len(kept), dtype=kind)
    diagonal, means, variances = covariance.ravel()[:: len(kept) + 1], np.zeros_like(values), np.zeros_like(values)
    counts = np.isfinite(values).sum(axis=1).tolist()
    for row, (loading, count) in enumerate(zip(loadings, counts, strict=True)):
        if count or row >= first:
            shared = loading @ covariance
            prior = shared @ loading.T + noise[row]
            means[row], variances[row] = loading @ state, prior.diagonal()
        if count:
            known = slice(None) if count == len(loading) else np.isfinite(values[row])
            lower, fault = factorise(prior[known][:, known], lower=1)
            if fault:
                raise ModelError("its covariance is not positive")
            whiten = invert(lower, lower=1)[0]
            surprise, gain = whiten @ (values[row] - means[row])[known], whiten @ shared[known]
            if row >= first:
                within = whiten @ prior[known]
                means[row] += surprise @ within
                variances[row] -= (within**2).sum(axis=0)
            state += surprise @ gain
            # covariance -= gain.T @ gain, in place.
            multiply(-1, gain.T, gain.T, beta=1, c=covariance.T, trans_b=1, overwrite_c=1)
        share, decay, renewal = drift[gaps[row]]
        state *= share
        covariance *= decay
        diagonal += renewal
    return means, variances.clip(0)
