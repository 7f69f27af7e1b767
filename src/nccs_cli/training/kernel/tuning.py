"""The kernel's weights, the relevance of each descriptor, and the noise, by marginal likelihood."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import minimize

from nccs_cli.runtime.cores import stop_if_abandoned
from nccs_cli.scoring.kernel.similarity import Fingerprints, Kernel
from nccs_cli.stats.arrays import Counts, Floats, Matrix

_ROWS_PER_BLOCK = 750
_EVALUATIONS = 15
_MOST_DESCRIPTORS = 400
_MOST_LEVELS = 20
# The prior standard deviation of the log of a descriptor's weight in the squared distance.
_RELEVANCE_SPREAD = 1.0
# The optimiser's unit for the few parameters that all rows bear on, and that are the best known.
_SHARED_UNIT = 0.3


@dataclass(frozen=True)
class _Block:
    similarities: list[Floats]
    descriptors: Floats
    responses: Floats


def plain_kernel(
    matrix: Matrix,
    responses: Floats,
    fingerprints: Sequence[range],
    descriptors: Sequence[int],
    categorical: Sequence[int],
) -> Kernel:
    """Untuned. Of very many descriptors, it keeps those most correlated with a response."""
    found = []
    for column in descriptors:
        values = matrix[:, column].astype(np.float64)
        known = values[np.isfinite(values)]
        if column in categorical:
            levels, counts = np.unique(known, return_counts=True)
            common = np.argsort(-counts, kind="stable")[:_MOST_LEVELS]
            found += [(column, levels[n], counts[n] / len(values), 0.5) for n in common]
        elif len(known) and np.float32(known.std()):
            found.append((column, np.nan, known.mean(), known.std()))

    def kernel_on(table: Floats) -> Kernel:
        ends = np.array([(own.start, own.stop) for own in fingerprints], np.int64).reshape(-1, 2)
        levels, centres, deviations = table[:, 1:].T.astype(np.float32, order="C")
        columns, equal = table[:, 0].astype(np.int64), np.ones(len(table), np.float32)
        return Kernel(ends, np.ones(len(ends) + 1), columns, levels, centres, deviations, equal)

    table = np.reshape(found, (-1, 4))
    if len(table) > _MOST_DESCRIPTORS:
        scaled = kernel_on(table).describe(matrix).values
        strength = np.abs(scaled.T @ (responses - responses.mean(axis=0))).max(axis=1)
        table = table[np.sort(np.argsort(-strength, kind="stable")[:_MOST_DESCRIPTORS])]
    return kernel_on(table)


def tune(
    kernel: Kernel, matrix: Matrix, responses: Floats, order: Counts, least_noise: float
) -> tuple[Kernel, float]:
    """The tuned kernel, and the variance of the noise. `order` shuffles the rows.

    Blocks of rows are taken to be independent, so that the cost grows only as their number.
    """
    points, blocks = kernel.describe(matrix), []
    for rows in np.array_split(order, -(-len(order) // _ROWS_PER_BLOCK)):
        parts = (points.bits[rows, part] for part in kernel.parts)
        similarities = [Fingerprints(bits).tanimoto(bits).astype(np.float64) for bits in parts]
        centred = responses[rows] - responses.mean(axis=0)
        blocks.append(_Block(similarities, points.values[rows].astype(np.float64), centred))

    # The start and limits of: each fingerprint's weight, the descriptors', the noise, their scale.
    shared = [(0.2, 1e-3, 10)] * len(kernel.parts)
    shared += [(1, 1e-3, 10), (max(0.1, least_noise), least_noise, 2), (1, 0.01, 30)]
    start, *limits = np.log(shared).T / _SHARED_UNIT
    count = len(kernel.columns)
    best = minimize(
        _cost,
        np.r_[start, np.zeros(count)],
        args=(blocks,),
        jac=True,
        method="L-BFGS-B",
        bounds=[*zip(*limits, strict=True), *[(-5, 5)] * count],
        options={"maxfun": _EVALUATIONS, "maxiter": _EVALUATIONS},
    )
    weights, noise, relevances = _unpack(best.x, count)
    return replace(kernel, weights=weights, relevances=relevances.astype(np.float32)), noise


def _unpack(parameters: Floats, descriptors: int) -> tuple[Floats, float, Floats]:
    shared, own = np.split(parameters, [len(parameters) - descriptors])
    *weights, noise, scale = np.exp(shared * _SHARED_UNIT)
    squares = scale / (2 * max(descriptors, 1)) * np.exp(own * _RELEVANCE_SPREAD)
    return np.array(weights), float(noise), np.sqrt(squares)


def _cost(parameters: Floats, blocks: list[_Block]) -> tuple[float, Floats]:
    """The negative log posterior, and its gradient (Rasmussen and Williams, 5.8 and 5.9)."""
    stop_if_abandoned()
    count = blocks[0].descriptors.shape[1]
    weights, noise, relevances = _unpack(parameters, count)
    own = parameters[len(parameters) - count :]
    cost, shared, each = own @ own / 2, np.zeros(len(weights) + 1), np.zeros(count)
    for block in blocks:
        x, y = block.descriptors * relevances, block.responses
        lengths = (x * x).sum(axis=1)
        closeness = 1 / (1 + lengths[:, None] + lengths - 2 * (x @ x.T))
        terms = [*block.similarities, closeness]
        covariance = noise * np.eye(len(y))
        for weight, term in zip(weights, terms, strict=True):
            covariance += weight * term
        inverse, log_determinant = _inverted(covariance)
        fitted = inverse @ y
        cost += (np.vdot(fitted, y) + y.shape[1] * log_determinant) / 2
        slopes = (y.shape[1] * inverse - fitted @ fitted.T) / 2
        shared += np.r_[weights * [np.vdot(slopes, term) for term in terms], noise * slopes.trace()]
        slopes *= -weights[-1] * closeness * closeness  # now along each squared distance
        each += 2 * (slopes.sum(axis=1) @ (x * x) - (slopes @ x * x).sum(axis=0))
    of_shared = np.r_[shared, each.sum()] * _SHARED_UNIT
    return float(cost), np.r_[of_shared, each * _RELEVANCE_SPREAD + own]


def _inverted(covariance: Floats) -> tuple[Floats, float]:
    """The inverse, and the log of the determinant."""
    factor, _ = lapack.dpotrf(covariance.T, lower=True, overwrite_a=True)
    log_determinant = 2 * float(np.log(factor.diagonal()).sum())
    lower, _ = lapack.dpotri(factor, lower=True, overwrite_c=True)
    inverse = np.add(lower, lower.T, order="C")
    np.fill_diagonal(inverse, lower.diagonal())
    return inverse, log_determinant
