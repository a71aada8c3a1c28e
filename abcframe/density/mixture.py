"""A mixture of many normal distributions, with a density that costs a few ns a pair."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
from numpy.random import Generator
from numpy.typing import DTypeLike, NDArray

from abcframe.density.frame import Frame
from abcframe.model.cores import usable_cores
from abcframe.protocols import Array

_SMALLEST_VARIANCE = 1e-9
_TILE_ROWS, _TILE_COLUMNS = 64, 1024
_LINE = 64
_ROWS_A_THREAD = 512
_MATRICES_AT_ONCE = 256
_PAIRS_WORTH_THREADS = 2e7
# Single-precision exp is fast down to here, and slow among the denormals below.
_LOWEST_EXPONENT = -80.0
_TRUSTED_SUM = 1e-20


class Mixture:
    """Normal distributions with `weights` (K,) around `centres` (K, d).

    Centres and `covariances` are in the white coordinates of `frame`. The covariances have shape
    (K, d, d), or are one number that multiplies the identity.
    """

    def __init__(
        self, frame: Frame, weights: Array, centres: Array, covariances: Array | float
    ) -> None:
        self._frame = frame
        live = weights > 0
        self._centres = centres = centres[live]
        self._cumulative = np.cumsum(weights[live]) / weights.sum()
        d = centres.shape[1]
        levels = np.log(weights[live] / weights.sum()) - d / 2 * np.log(2 * np.pi)
        # Each exponent is a polynomial in the point, so all of them are one matrix product.
        shared = not isinstance(covariances, np.ndarray)
        self._coefficients = np.empty((len(centres), (1 if shared else d * (d + 1) // 2) + d + 1))
        quadratic, linear, constant = np.split(self._coefficients, [-d - 1, -1], axis=1)
        self._factors: Array | float
        if isinstance(covariances, np.ndarray):
            self._factors, rows = np.empty((len(centres), d, d)), np.flatnonzero(live)
            for first in range(0, len(centres), _MATRICES_AT_ONCE):
                block = slice(first, first + _MATRICES_AT_ONCE)
                values, axes = np.linalg.eigh(covariances[rows[block]])
                values = np.maximum(values, _SMALLEST_VARIANCE * np.maximum(values[:, -1:], 1e-2))
                self._factors[block] = axes * np.sqrt(values)[:, None, :]
                precisions = (axes / values[:, None, :]) @ axes.transpose(0, 2, 1)
                levels[block] -= np.log(values).sum(axis=1) / 2
                linear[block] = np.einsum("kij,kj->ki", precisions, centres[block])
                quadratic[block] = -form_coefficients(precisions) / 2
        else:
            self._factors = float(np.sqrt(covariances))
            levels -= d / 2 * np.log(covariances)
            linear[:] = centres / covariances
            quadratic[:] = -0.5 / covariances
        self._peak = levels.max()
        constant[:, 0] = levels - self._peak - np.sum(linear * centres, axis=1) / 2

    def sample(self, n: int, rng: Generator) -> Array:
        """`n` draws, shape (n, d), each around a newly chosen centre."""
        parents = np.searchsorted(self._cumulative[:-1], rng.random(n), side="right")
        steps = rng.standard_normal((n, self._centres.shape[1]))
        if isinstance(self._factors, float):
            steps *= self._factors
        else:
            steps = np.einsum("nij,nj->ni", self._factors[parents], steps)
        return self._frame.colour(self._centres[parents] + steps)

    def logpdf(self, points: Array) -> Array:
        """Log density of `points` (n, d), to about 1e-6."""
        white = self._frame.whiten(points)
        blocks = np.split(white, range(_ROWS_A_THREAD, len(white), _ROWS_A_THREAD))
        if len(points) * len(self._centres) < _PAIRS_WORTH_THREADS:
            sums = list(map(self._log_sums, blocks))
        else:
            with ThreadPoolExecutor(min(usable_cores(), 16)) as threads:
                sums = list(threads.map(self._log_sums, blocks))
        density: Array = np.concatenate(sums) + self._peak - self._frame.log_volume
        return density

    def _log_sums(self, white: Array) -> Array:
        shared = isinstance(self._factors, float)
        squares = np.sum(white**2, axis=1) if shared else pair_products(white)
        powers = np.column_stack([squares, white, np.ones(len(white))])
        sums = np.zeros(len(white))
        ones = np.ones(_TILE_COLUMNS, np.float32)
        double, single = _tile_memory(np.float64), _tile_memory(np.float32)
        for first in range(0, len(self._coefficients), _TILE_COLUMNS):
            coefficients = self._coefficients[first : first + _TILE_COLUMNS].T.copy()
            for row in range(0, len(white), _TILE_ROWS):  # tiles that stay in the cache
                own = powers[row : row + _TILE_ROWS]
                shape = len(own), coefficients.shape[1]
                tile = np.ndarray(shape, np.float32, single)
                tile[:] = np.matmul(own, coefficients, out=np.ndarray(shape, np.float64, double))
                if tile.min() < _LOWEST_EXPONENT:
                    np.clip(tile, _LOWEST_EXPONENT, np.inf, out=tile)
                sums[row : row + _TILE_ROWS] += np.exp(tile, out=tile) @ ones[: shape[1]]
        logs = np.log(sums)
        for remote in np.flatnonzero(sums < _TRUSTED_SUM):
            exponents = self._coefficients @ powers[remote]
            logs[remote] = exponents.max() + np.log(np.exp(exponents - exponents.max()).sum())
        return logs


def _tile_memory(dtype: DTypeLike) -> NDArray[np.uint8]:
    """Room for a tile, from the start of a cache line: vector stores across two are slower."""
    memory = np.empty(_TILE_ROWS * _TILE_COLUMNS * np.dtype(dtype).itemsize + _LINE, np.uint8)
    return memory[-memory.ctypes.data % _LINE :]


def pair_products(points: Array) -> Array:
    """x_i x_j for i <= j: shape (n, d (d + 1) / 2)."""
    i, j = np.triu_indices(points.shape[1])
    return points[:, i] * points[:, j]


def form_coefficients(matrices: Array) -> Array:
    """What `pair_products` of x multiply to give xᵀ A x, for symmetric `matrices` (K, d, d)."""
    i, j = np.triu_indices(matrices.shape[1])
    return matrices[:, i, j] * np.where(i == j, 1.0, 2.0)


def symmetric(products: Array, d: int) -> Array:
    """Matrices (K, d, d) from their upper triangles, in the order of `pair_products`."""
    i, j = np.triu_indices(d)
    matrices = np.empty((len(products), d, d))
    matrices[:, i, j] = matrices[:, j, i] = products
    return matrices
