"""What the training rows say about any other row, in terms of its similarities k to the landmarks.

Both functions give `coefficients` and an upper triangular U. The mean is `coefficients @ k`, and
the training rows explain |k @ U|² of the variance.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from scipy.linalg import blas, cho_solve, cholesky, lapack

from nccs_cli.runtime.cores import stop_if_abandoned
from nccs_cli.scoring.kernel.similarity import Landmarks, Points
from nccs_cli.stats.arrays import Floats

# This share of the noise keeps the landmarks' covariance invertible when some are alike.
_JITTER = 0.25
_LEAST_EXPLAINED = 1e-4


def exact(landmarks: Landmarks, responses: Floats, noise: float) -> tuple[Floats, Floats]:
    """When every training row is a landmark."""
    whitening = _whitening(landmarks, noise)
    return (whitening @ (whitening.T @ responses)).T, whitening


def sparse(
    landmarks: Landmarks, batches: Iterable[tuple[Points, Floats]], noise: float, *, spread: bool
) -> tuple[Floats, Floats]:
    """When there are more rows than landmarks: Snelson and Ghahramani's FITC.

    It is a linear regression on the whitened similarities, in which the variance that they leave
    out of a row counts as that row's noise. U is empty unless the `spread` is asked for.
    """
    whitening = _whitening(landmarks, _JITTER * noise)
    single, count = whitening.astype(np.float32, order="F"), len(whitening)
    precision, moments = np.eye(count, order="F"), np.zeros((count, 1))
    for points, responses in batches:
        stop_if_abandoned()
        features = blas.strmm(1, single, landmarks.similarities(points).T, trans_a=True)
        unexplained = landmarks.kernel.weights.sum() - np.einsum("ij,ij->j", features, features)
        scales = 1 / np.sqrt(noise + unexplained.clip(0))
        features *= scales.astype(np.float32)
        precision += blas.ssyrk(1, features)
        moments = moments + features @ (responses * scales[:, None])
    factor = cholesky(precision, overwrite_a=True, check_finite=False)
    coefficients = (whitening @ cho_solve((factor, False), moments, check_finite=False)).T
    if not spread:
        return coefficients, np.empty((0, 0))
    # The explained part is I − precision⁻¹. Factoring it in reverse order gives C @ C.T, C upper.
    explained, _ = lapack.dpotri(factor, overwrite_c=True)
    explained *= -1
    explained[np.diag_indices(count)] += 1 + _LEAST_EXPLAINED
    root = cholesky(explained[::-1, ::-1], lower=True, check_finite=False)[::-1, ::-1]
    return coefficients, blas.dtrmm(1, root, whitening, side=1, overwrite_b=True)


def _whitening(landmarks: Landmarks, noise: float) -> Floats:
    """The upper triangular W for which W @ W.T is the inverse of the landmarks' covariance."""
    covariance = landmarks.similarities(landmarks.points).T.astype(np.float64)
    covariance[np.diag_indices(len(covariance))] += noise
    factor = cholesky(covariance, overwrite_a=True, check_finite=False)
    return np.asarray(lapack.dtrtri(factor, overwrite_c=True)[0])
