"""Tuning a kernel once, and fitting a Gaussian process with it to any of the training rows."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

import numpy as np

from nccs_cli.runtime.messages import progress
from nccs_cli.scoring.kernel.process import GaussianProcess, in_tiles
from nccs_cli.scoring.kernel.similarity import Kernel, Landmarks
from nccs_cli.stats.arrays import Counts, Floats, Mask
from nccs_cli.stats.draws import Purpose, generator
from nccs_cli.training.kernel.responses import Responses
from nccs_cli.training.training_set import TrainingSet

# A fit takes time as rows × landmarks², and a score and the bundle's size go as landmarks².
MOST_LANDMARKS = 3072
_MOST_QUICK_LANDMARKS = 2048
# A sample has few close neighbours to tell noise from signal, and the likelihood may settle on
# none. That overfits, and most of all on 0/1 responses or a fingerprint alone.
_LEAST_NOISE, _LEAST_ROUGH_NOISE = 0.01, 0.3
_ROWS_AT_ONCE = 2048
_STREAM = 1000  # beyond those of the forests


@dataclass(frozen=True)
class KernelLearner:
    """`order` ranks the training rows as landmarks. A `quick` process has no variance."""

    data: TrainingSet
    responses: Responses
    kernel: Kernel
    noise: float
    order: Counts
    quick: bool

    @classmethod
    def tuned(cls, data: TrainingSet, seed: int, *, quick: bool = False) -> KernelLearner:
        """A `quick` one reads only the columns that cost little."""
        from nccs_cli.training.kernel.tuning import plain_kernel, tune

        rng = generator(seed, Purpose.TRAINING, _STREAM)
        order = _hits_and_nulls_in_turn(data.hit, rng)
        sample = np.isin(np.arange(len(data)), order[: _most_landmarks(quick)])
        responses = Responses.of(data, sample)
        offered = data.quick if quick else frozenset(range(data.matrix.shape[1]))
        fingerprints = [own for own in data.fingerprints if offered.issuperset(own)]
        descriptors = sorted(offered.difference(*data.fingerprints))
        shown = data.matrix[sample], responses.values[sample]
        is_rough = quick or len(np.unique(responses.values, axis=0)) <= 2
        least_noise = _LEAST_ROUGH_NOISE if is_rough else _LEAST_NOISE
        with progress("Tuning the kernel", "steps"), _one_blas_thread():
            plain = plain_kernel(*shown, fingerprints, descriptors, data.categorical)
            kernel, noise = tune(plain, *shown, rng.permutation(sample.sum()), least_noise)
        return cls(data, responses, kernel, noise, order, quick)

    def out_of_fold(self, held_back: list[Mask]) -> Floats:
        """The scores of the rows that are held back, each by a process that did not see it."""
        scores = np.zeros(len(self.data))
        with progress("Cross-validating the kernel", "folds") as advance:
            for done, rows in enumerate(held_back, 1):
                scores[rows] = self.fit(without=rows).score(self.data.matrix[rows])
                advance(1, done / len(held_back))
        return np.asarray(scores[np.any(held_back, axis=0)])

    def fit(self, without: Mask | None = None) -> GaussianProcess:
        from nccs_cli.training.kernel import posterior

        rows = self.order if without is None else self.order[~without[self.order]]
        matrix, responses, describe = self.data.matrix, self.responses.values, self.kernel.describe
        chosen = np.sort(rows[: _most_landmarks(self.quick)])
        landmarks = Landmarks(self.kernel, describe(matrix[chosen]))
        with progress("Fitting the kernel", "rows"), _one_blas_thread():
            if len(chosen) == len(rows):
                coefficients, upper = posterior.exact(landmarks, responses[chosen], self.noise)
            else:
                pieces = np.array_split(np.sort(rows), -(-len(rows) // _ROWS_AT_ONCE))
                batches = ((describe(matrix[own]), responses[own]) for own in pieces)
                coefficients, upper = posterior.sparse(
                    landmarks, batches, self.noise, spread=not self.quick
                )
        return GaussianProcess(
            landmarks,
            np.ascontiguousarray(coefficients),
            in_tiles(upper[:0] if self.quick else upper),
            np.array([self.noise, self.noise + self.kernel.weights.sum()]),
            self.responses.intervals,
        )


def _most_landmarks(quick: bool) -> int:
    return _MOST_QUICK_LANDMARKS if quick else MOST_LANDMARKS


def _hits_and_nulls_in_turn(hit: Mask, rng: np.random.Generator) -> Counts:
    """The rows in a random order that reaches rare hits early."""
    turns = np.empty(len(hit))
    for side in (hit, ~hit):
        turns[side] = rng.permutation(side.sum())
    return np.argsort(turns, kind="stable")


_LIMITING = threading.Lock()
_LIMITS: list[ExitStack] = []


@contextmanager
def _one_blas_thread() -> Iterator[None]:
    """BLAS rounds differently on several threads, and the model must not depend on their number.

    The limit is the whole process's, so of several fits at once, the last to end lifts it.
    """
    from threadpoolctl import threadpool_limits

    with _LIMITING:
        _LIMITS.append(ExitStack())
        _LIMITS[-1].enter_context(threadpool_limits(1, user_api="blas"))
    try:
        yield
    finally:
        with _LIMITING:
            _LIMITS.pop().close()
