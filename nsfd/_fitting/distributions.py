"""The distributions of data. To add one, write its class and list it in DISTRIBUTIONS.

Arrays have the rows of the data along their last axis. Outside its domain a log-density is NaN or
-inf, with NumPy's warnings turned off by the caller.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import betaln, digamma, gammaln, xlog1py, xlogy

from nsfd._base.values import Array

_LOG_2_PI = float(np.log(2 * np.pi))


class Slopes(NamedTuple):
    """`scores` are the log-density's derivatives by its arguments. Its curvature is about the sum
    of v v' over the `factors` v, which give their entries by the position of the argument.

    Near the optimum that is Fisher's information. Far from it, it is the curvature with which one
    Newton step in the logarithm would meet the datum.
    """

    scores: Sequence[Array]
    factors: Sequence[dict[int, Array]]


def _ratio(top: Array | float, bottom: Array) -> Array:
    """0 where the bottom is."""
    return np.where(bottom != 0, top / bottom, 0.0)


def _logarithmic_mean(a: Array, b: Array | float) -> Array:
    gap = np.log(a) - np.log(b)
    return np.where(np.abs(gap) > 1e-6, (a - b) / gap, a)


class Distribution:
    arguments: tuple[str, ...]
    is_of_counts = False

    def outside(self, y: Array) -> tuple[NDArray[np.bool_], str]:
        """The data that it can never give, and what it takes."""
        is_wrong = (y < 0) | (y != np.round(y))
        return is_wrong & self.is_of_counts, "whole numbers that are not negative"

    def log_density(self, y: Array, args: Sequence[Array]) -> Array:
        raise NotImplementedError

    def slopes(self, y: Array, args: Sequence[Array]) -> Slopes:
        raise NotImplementedError

    def centre(self, args: Sequence[Array]) -> Array:
        """What a picture shows as the fit: the mean, or the median."""
        return args[0]

    def draw(self, rng: np.random.Generator, args: Sequence[Array]) -> Array:
        raise NotImplementedError


class Normal(Distribution):
    arguments = "mean", "sd"

    def log_density(self, y: Array, args: Sequence[Array]) -> Array:
        mean, sd = args
        return np.asarray(-0.5 * (((y - mean) / sd) ** 2 + _LOG_2_PI) - np.log(sd))

    def slopes(self, y: Array, args: Sequence[Array]) -> Slopes:
        mean, sd = args
        z = (y - mean) / sd
        spread = _logarithmic_mean(np.mean(z**2, axis=-1, keepdims=True), 1)
        return Slopes([z / sd, (z**2 - 1) / sd], [{0: 1 / sd}, {1: np.sqrt(2 * spread) / sd}])

    def draw(self, rng: np.random.Generator, args: Sequence[Array]) -> Array:
        return rng.normal(args[0], args[1])


class Lognormal(Normal):
    arguments = "median", "sd"

    def outside(self, y: Array) -> tuple[NDArray[np.bool_], str]:
        return y <= 0, "positive numbers"

    def log_density(self, y: Array, args: Sequence[Array]) -> Array:
        return super().log_density(np.log(y), [np.log(args[0]), args[1]]) - np.log(y)

    def slopes(self, y: Array, args: Sequence[Array]) -> Slopes:
        median, sd = args
        (by_logarithm, by_sd), (_, of_sd) = super().slopes(np.log(y), [np.log(median), sd])
        return Slopes([by_logarithm / median, by_sd], [{0: 1 / (sd * median)}, of_sd])

    def draw(self, rng: np.random.Generator, args: Sequence[Array]) -> Array:
        return np.asarray(args[0] * rng.lognormal(0, args[1]))


def _reach(y: Array, mean: Array) -> Array:
    """The curvature of Poisson's log-density in log(mean): see Slopes."""
    return np.where(y > mean, _logarithmic_mean(mean, y), mean)


class Poisson(Distribution):
    arguments, is_of_counts = ("mean",), True

    def log_density(self, y: Array, args: Sequence[Array]) -> Array:
        (mean,) = args
        return np.where(mean >= 0, xlogy(y, mean) - mean - gammaln(y + 1), -np.inf)

    def slopes(self, y: Array, args: Sequence[Array]) -> Slopes:
        (mean,) = args
        return Slopes([_ratio(y, mean) - 1], [{0: _ratio(np.sqrt(_reach(y, mean)), mean)}])

    def draw(self, rng: np.random.Generator, args: Sequence[Array]) -> Array:
        return rng.poisson(np.minimum(args[0], 1e18)).astype(float)


class NegativeBinomial(Poisson):
    """Its variance is mean + mean²/size."""

    arguments = "mean", "size"  # type: ignore[assignment]

    def log_density(self, y: Array, args: Sequence[Array]) -> Array:
        mean, size = args
        # Unlike a difference of log-gammas, this keeps its digits as the size grows.
        ways = -np.log(size + y) - betaln(size, y + 1)
        density = ways - size * np.log1p(mean / size) + xlogy(y, mean / (size + mean))
        return np.where((mean >= 0) & (size > 0), density, -np.inf)

    def slopes(self, y: Array, args: Sequence[Array]) -> Slopes:
        mean, size = args
        both = size + mean
        by_size = digamma(y + size) - digamma(size) - np.log1p(mean / size) + (mean - y) / both
        of_mean = _ratio(np.sqrt(_reach(y, mean) * size / both), mean)
        # The information in a variance V is (dV/V)²/2, as for a normal distribution.
        of_size = np.sqrt(0.5) * mean / (size * both)
        return Slopes([_ratio(y, mean) - (y + size) / both, by_size], [{0: of_mean}, {1: of_size}])

    def draw(self, rng: np.random.Generator, args: Sequence[Array]) -> Array:
        mean, size = args
        return super().draw(rng, [rng.gamma(size, mean / size)])


class Binomial(Distribution):
    arguments, is_of_counts = ("p", "n"), True

    def log_density(self, y: Array, args: Sequence[Array]) -> Array:
        p, n = args
        density = xlogy(y, p) + xlog1py(n - y, -p) - np.log1p(n) - betaln(n - y + 1, y + 1)
        return np.where((p >= 0) & (p <= 1) & (y <= n), density, -np.inf)

    def slopes(self, y: Array, args: Sequence[Array]) -> Slopes:
        p, n = args
        by_n = digamma(n + 1) - digamma(n - y + 1) + np.where(p < 1, np.log1p(-p), 0)
        of_mean = _ratio(np.sqrt(_ratio(_reach(y, n * p), 1 - p)), n * p)
        return Slopes(
            [_ratio(y, p) - _ratio(n - y, 1 - p), by_n], [{0: n * of_mean, 1: p * of_mean}]
        )

    def centre(self, args: Sequence[Array]) -> Array:
        return args[0] * args[1]

    def draw(self, rng: np.random.Generator, args: Sequence[Array]) -> Array:
        return rng.binomial(np.round(args[1]).astype(int), np.minimum(args[0], 1)).astype(float)


DISTRIBUTIONS: dict[str, Distribution] = {
    "normal": Normal(),
    "lognormal": Lognormal(),
    "poisson": Poisson(),
    "negative_binomial": NegativeBinomial(),
    "binomial": Binomial(),
}
# A bare expression is the mean of a normal distribution whose sd is not given.
LEAST_SQUARES = Normal()
