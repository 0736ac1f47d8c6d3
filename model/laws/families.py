"""Families of laws with a density, and their partial moments in closed form."""

import math

import numpy as np
from scipy import special

from impatient.model.errors import InputError
from impatient.model.laws.base import MAX_PHASES, Continuous
from impatient.model.laws.parameters import FAMILIES
from impatient.model.numerics.floats import Array
from impatient.model.quantities import whole

Time = float | str

# Past these the third moment, which the solvers need, is beyond the range of a double or nearly so.
MAX_SIGMA = 10
MIN_WEIBULL_SHAPE = 0.05
# Up to this shape, adding exponentials is quicker than numpy's gamma sampler.
_SUMMED_SHAPES = (1, 2, 3)


class Gamma(Continuous):
    """The gamma law, ``gamma(shape=0.5, mean=1)``.

    Parameters
    ----------
    shape : float
        Positive; the squared coefficient of variation is 1 / shape.
    mean, scale : float or str
        Give one. The mean is shape * scale.
    """

    name = "gamma"

    def __init__(self, *, shape: float, mean: Time | None = None, scale: Time | None = None) -> None:
        self._one_of(mean=mean, scale=scale)
        given = self._declare(shape=shape, mean=mean, scale=scale)
        self.shape = given["shape"]
        self.scale = given.get("scale") or given["mean"] / self.shape

    def _partial(self, x: Array, order: int, above: bool) -> Array:
        ratio = special.gammaincc if above else special.gammainc
        return self._moment(order) * ratio(self.shape + order, x / self.scale)

    def _moment(self, order: int) -> float:
        return math.prod((self.shape + k) * self.scale for k in range(order))

    def _isf(self, probability: float) -> float:
        return float(self.scale * special.gammainccinv(self.shape, probability))

    def _draw(self, rng: np.random.Generator, size: int) -> Array:
        if self.shape not in _SUMMED_SHAPES:
            return rng.gamma(self.shape, self.scale, size)
        draws = rng.standard_exponential(size)
        for _ in range(int(self.shape) - 1):
            draws += rng.standard_exponential(size)
        draws *= self.scale
        return draws

    def _phases(self) -> tuple[Array, Array] | None:
        k = int(self.shape)
        if k != self.shape or k > MAX_PHASES:
            return None
        return np.eye(1, k)[0], (np.eye(k, k=1) - np.eye(k)) / self.scale


class Erlang(Gamma):
    """The sum of k equal exponential phases, ``erlang(k=3, mean=2)``.

    Parameters
    ----------
    k : int
        The number of phases.
    mean : float or str
        The mean of the whole sum.
    """

    name = "erlang"

    def __init__(self, *, k: int, mean: Time) -> None:
        self.shape = float(whole("erlang: k", k))
        self.scale = self._declare(k=k, mean=mean)["mean"] / self.shape


class Exponential(Gamma):
    """The exponential law: ``exp(mean=2)``, ``exp(rate=0.5)`` or ``poisson(rate=100/h)``.

    Parameters
    ----------
    mean, rate : float or str
        Give one.
    """

    name = "exp"

    def __init__(self, *, mean: Time | None = None, rate: Time | None = None) -> None:
        self._one_of(mean=mean, rate=rate)
        given = self._declare(mean=mean, rate=rate)
        self.shape = 1.0
        self.scale = given.get("mean") or 1 / given["rate"]

    def _sf(self, x: Array) -> Array:
        return np.exp(-x / self.scale)

    def _cdf(self, x: Array) -> Array:
        return -np.expm1(-x / self.scale)

    def _excess(self, x: Array, order: int) -> Array:
        return self._moment(order) * self._sf(x)


FAMILIES["poisson"] = Exponential


class Lognormal(Continuous):
    """The lognormal law, ``lognormal(mean=1, sigma=1)``.

    Parameters
    ----------
    mean : float or str
        The mean of the variable itself.
    sigma, scv : float
        Give one: the standard deviation of the logarithm, or the variable's variance / mean^2.
    """

    name = "lognormal"

    def __init__(self, *, mean: Time, sigma: float | None = None, scv: float | None = None) -> None:
        self._one_of(sigma=sigma, scv=scv)
        given = self._declare(mean=mean, sigma=sigma, scv=scv)
        self.sigma = given.get("sigma") or math.sqrt(math.log1p(given["scv"]))
        if self.sigma > MAX_SIGMA:
            raise InputError(
                f"lognormal: sigma={self.sigma:g} is past the limit of {MAX_SIGMA}; it is that of the logarithm"
            )
        self._median = given["mean"] * math.exp(-(self.sigma**2) / 2)

    def _partial(self, x: Array, order: int, above: bool) -> Array:
        z = np.log(x / self._median) / self.sigma - order * self.sigma
        return self._moment(order) * special.ndtr(-z if above else z)

    def _moment(self, order: int) -> float:
        return float(self.parameters["mean"] ** order * np.exp(order * (order - 1) * self.sigma**2 / 2))

    def _isf(self, probability: float) -> float:
        return float(self._median * np.exp(-self.sigma * special.ndtri(probability)))

    def _draw(self, rng: np.random.Generator, size: int) -> Array:
        draws = rng.normal(math.log(self._median), self.sigma, size)
        return np.exp(draws, out=draws)


class Weibull(Continuous):
    """The law with P(X > x) = exp(-(x / scale)^shape), ``weibull(shape=1.5, scale=3)``.

    Parameters
    ----------
    shape : float
        At least 0.05; above 1 the hazard grows with time.
    scale, mean : float or str
        Give one.
    """

    name = "weibull"

    def __init__(self, *, shape: float, scale: Time | None = None, mean: Time | None = None) -> None:
        self._one_of(scale=scale, mean=mean)
        given = self._declare(shape=shape, scale=scale, mean=mean)
        self.shape = given["shape"]
        if self.shape < MIN_WEIBULL_SHAPE:
            raise InputError(f"weibull: shape must be at least {MIN_WEIBULL_SHAPE}, not {shape}")
        self.scale = given.get("scale") or given["mean"] / math.gamma(1 + 1 / self.shape)

    def _sf(self, x: Array) -> Array:
        return np.exp(-((x / self.scale) ** self.shape))

    def _cdf(self, x: Array) -> Array:
        return -np.expm1(-((x / self.scale) ** self.shape))

    def _partial(self, x: Array, order: int, above: bool) -> Array:
        ratio = special.gammaincc if above else special.gammainc
        return self._moment(order) * ratio(1 + order / self.shape, (x / self.scale) ** self.shape)

    def _moment(self, order: int) -> float:
        return self.scale**order * math.gamma(1 + order / self.shape)

    def _isf(self, probability: float) -> float:
        return float(self.scale * (-np.log(probability)) ** (1 / self.shape))

    def _draw(self, rng: np.random.Generator, size: int) -> Array:
        draws = rng.standard_exponential(size)
        draws **= 1 / self.shape
        draws *= self.scale
        return draws

    def _phases(self) -> tuple[Array, Array] | None:
        return Exponential(mean=self.scale)._phases() if self.shape == 1 else None


class Uniform(Continuous):
    """The uniform law, ``uniform(low=0, high=2)``.

    Parameters
    ----------
    low, high : float or str
        The ends, with 0 <= low < high.
    """

    name = "uniform"

    def __init__(self, low: Time, high: Time) -> None:
        given = self._declare(low=low, high=high)
        self._ends = (given["low"], given["high"])
        self._length = given["high"] - given["low"]
        if self._length <= 0:
            raise InputError(f"uniform: low={low} must be below high={high}; for one value use det")

    def _sf(self, x: Array) -> Array:
        return np.clip((self._ends[1] - x) / self._length, 0, 1)

    def _cdf(self, x: Array) -> Array:
        return np.clip((x - self._ends[0]) / self._length, 0, 1)

    def _excess(self, x: Array, order: int) -> Array:
        near = np.maximum(self._ends[0] - x, 0)
        far = np.maximum(self._ends[1] - x, 0)
        return self._sf(x) * sum(near**k * far ** (order - k) for k in range(order + 1)) / (order + 1)

    def _deficit(self, x: Array) -> Array:
        return self._length * self._cdf(x) ** 2 / 2 + np.maximum(x - self._ends[1], 0)

    def _isf(self, probability: float) -> float:
        return self._ends[1] - probability * self._length

    def _draw(self, rng: np.random.Generator, size: int) -> Array:
        return rng.uniform(*self._ends, size)


class Lomax(Continuous):
    """The power tail P(X > x) = (1 + x / scale)^-shape, ``lomax(shape=3.5, scale=2)``.

    Parameters
    ----------
    shape : float
        Positive; moments of this order and above are infinite.
    scale, mean : float or str
        Give one. The mean is scale / (shape - 1).
    """

    name = "lomax"

    def __init__(self, *, shape: float, scale: Time | None = None, mean: Time | None = None) -> None:
        self._one_of(scale=scale, mean=mean)
        given = self._declare(shape=shape, scale=scale, mean=mean)
        self.shape = given["shape"]
        if mean is not None and self.shape <= 1:
            raise InputError(f"lomax with shape={shape} has no finite mean; give scale= or a shape above 1")
        self.scale = given.get("scale") or given["mean"] * (self.shape - 1)

    def _sf(self, x: Array) -> Array:
        return np.exp(-self.shape * np.log1p(x / self.scale))

    def _cdf(self, x: Array) -> Array:
        return -np.expm1(-self.shape * np.log1p(x / self.scale))

    def _excess(self, x: Array, order: int) -> Array:
        if self.shape <= order:
            return np.full(x.shape, np.inf)
        moment = math.prod(k * self.scale / (self.shape - k) for k in range(1, order + 1))
        return moment * np.exp((order - self.shape) * np.log1p(x / self.scale))

    def _deficit(self, x: Array) -> Array:
        u = np.log1p(x / self.scale)
        return np.maximum(self.scale * u * (special.exprel(u) - special.exprel((1 - self.shape) * u)), 0)

    def _isf(self, probability: float) -> float:
        return float(self.scale * np.expm1(-np.log(probability) / self.shape))

    def _draw(self, rng: np.random.Generator, size: int) -> Array:
        return self.scale * np.expm1(rng.standard_exponential(size) / self.shape)
