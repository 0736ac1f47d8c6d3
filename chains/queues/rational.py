"""A law replaced by one whose Laplace transform is rational.

Such a law has the survival function alpha exp(T x) 1, like a phase-type law, but its "rates" may have any sign. A
queue feels a law mainly through the integral of its survival function, so the transform of that function is matched
in absolute error, on a ray in the right half-plane. The total mass and the mean are kept exactly. Where long times
matter, the error is divided by the frequency below 1 / mean, and the second moment is kept too.

The constants were set by trial; the many-server rows of benchmarks/accuracy.py show a change.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from impatient.chains.queues.modes import renews_stably
from impatient.model import InputError, Law
from impatient.model.laws.expectation import law_edges
from impatient.model.laws.text import independent_law
from impatient.model.notes import Note, NoteKind, warn_of
from impatient.model.numerics.floats import Array
from impatient.model.numerics.quadrature import gauss_points
from impatient.model.numerics.vector_fitting import Samples, block_exponential, vector_fit
from impatient.model.quantities import floats, positive, shaped, whole


class _Plan(NamedTuple):
    """How a kind of law is fitted."""

    sizes: tuple[int, ...]  # the numbers of phases that are tried
    angle: float  # of the ray, in radians
    points_per_decade: int


# Each step gains about a digit.
_SMOOTH = _Plan((3, 5, 7, 9, 12, 15, 18, 22, 26, 31, 36), 1.2, 14)
# Each step gains a factor of 1.5 or so. Corners and atoms show only near the imaginary axis, as waves.
_ROUGH = _Plan((5, 9, 15, 22, 31, 44, 62), 1.4, 30)
MIN_PHASES = 3
MAX_PHASES = 62
# The ray's ends, in units of 1 / mean. The lower end is a tenth of 1 / x, where x is passed with this probability.
HIGHEST_FREQUENCY = 1e5
_LOWEST_FREQUENCY = 1e-7
_TAIL = 1e-11
# The first poles are spread over these frequencies.
_FIRST_POLES = (0.2, 30)
# Times that are damped by exp of minus this add nothing to the transform, and nor does a tail this thin.
_DAMPED = 36
_NEGLIGIBLE = 1e-18
# Gauss panels grow by this factor, so that none holds more than a few turns of any undamped wave.
_PANEL_GROWTH = 1.4
_GAUSS_ORDER = 12
# The error is the largest at this many times, spread over the ray's range and evenly over the bulk, and at the atoms.
_PROBES = 200
_BULK_MEANS = 4


@dataclass(frozen=True, eq=False)
class TransformFit:
    """A law with the survival function alpha exp(T x) 1, fitted to another.

    Attributes
    ----------
    alpha : ndarray, shape (k,)
        Sums to 1, and may have negative entries.
    T : ndarray, shape (k, k)
        Block diagonal, with its eigenvalues in the left half-plane.
    error : float
        The largest error of E min(X, x) over all x, as a share of the mean.
    """

    alpha: Array
    T: Array
    error: float

    def sf(self, x: ArrayLike) -> Any:
        """Return the survival function. Near a jump of the true one it ripples, and may leave [0, 1]."""
        points = floats("x", x)
        return shaped(block_exponential(self.T, np.maximum(points.ravel(), 0)) @ self.alpha, points)


def _survival_transform(law: Law, s: Array) -> Array:
    """Return the integral of exp(-s x) P(X > x)."""
    values, masses = law.atoms
    total = -special.expm1(-np.outer(s, values)) @ masses / s
    shortest = 1 / np.abs(s).max()
    for weight, part in law.parts:
        damping = s.real.min()
        end = min(part.reach(_NEGLIGIBLE), _DAMPED / damping if damping > 0 else math.inf)
        geometric = shortest * _PANEL_GROWTH ** np.arange(math.log(end / shortest, _PANEL_GROWTH))
        edges = np.union1d(law_edges(part, 0, end), geometric)
        x, weights = map(np.ravel, gauss_points(edges[:-1], edges[1:], _GAUSS_ORDER))
        total = total + weight * (np.exp(-np.outer(s, x)) @ (weights * part.sf(x)))
    return total


def is_rough(law: Law) -> bool:
    """Return whether the survival function has a jump or a corner at a positive time."""
    ends = [end for _, part in law.parts for end in part.support]
    return any(0 < x < math.inf for x in (*law.atoms[0][-1:], *ends))


class LawFitter:
    """Fits of growing size to one law, given that it is positive. Each is made once.

    Parameters
    ----------
    law : Law
    long_memory : bool
        Whether long times matter, as they do if some customers never give up.
    tilt : float
        For a bounded law: the survival function times exp(tilt x) is fitted, so the fit's tail falls faster than that.
        Its error is weighted likewise.
    """

    def __init__(self, law: Law, long_memory: bool, tilt: float = 0.0) -> None:
        self._law = law
        self._p_positive = law.sf(0)
        self._mean = law.mean / self._p_positive
        self._tilt = tilt * self._mean
        self._fits: dict[int, TransformFit | None] = {}
        lowest = max(0.1 * self._mean / law.reach(_TAIL), _LOWEST_FREQUENCY)
        plan = _ROUGH if is_rough(law) else _SMOOTH
        self.sizes = plan.sizes
        frequencies = np.geomspace(
            lowest, HIGHEST_FREQUENCY, round(plan.points_per_decade * math.log10(HIGHEST_FREQUENCY / lowest))
        )
        s = frequencies * np.exp(1j * plan.angle)
        self._moments = [1.0, 1.0]
        weights = np.ones(len(s))
        if long_memory and law.moment(2) < math.inf:
            self._moments.append(law.moment(2) / (2 * law.mean * self._mean))
            weights = np.maximum(1 / frequencies, 1)
        self._samples = Samples(s, _survival_transform(law, (s - self._tilt) / self._mean) / law.mean, weights)
        times = np.concatenate(
            [np.geomspace(1 / HIGHEST_FREQUENCY, 1 / lowest, _PROBES), np.linspace(0, _BULK_MEANS, _PROBES)]
        )
        self._probes = np.concatenate([times, law.atoms[0] / self._mean])
        self._excesses = law.excess(self._probes * self._mean) / law.mean
        growth = np.exp(self._tilt * np.minimum(self._probes, law.support[1] / self._mean))
        self._probe_weights = growth / max((growth * self._excesses).max(), 1)

    @classmethod
    def of(cls, law: Law, long_memory: bool, tilt: float = 0.0) -> "LawFitter":
        """Return a fitter. An untilted one is kept with the law, so that a search over the servers fits it once."""
        if tilt:
            return cls(law, long_memory, tilt)
        fitters = vars(law).setdefault("_fitters", {})
        if long_memory not in fitters:
            fitters[long_memory] = cls(law, long_memory)
        return fitters[long_memory]

    def _fit(self, phases: int) -> TransformFit | None:
        try:
            poles = -np.geomspace(*_FIRST_POLES, phases)
            alpha, tilted, _ = vector_fit(self._samples, self._moments, poles, origin=self._tilt)
        except np.linalg.LinAlgError:
            return None
        matrix = tilted - self._tilt * np.eye(phases)
        if not (np.isfinite(alpha).all() and renews_stably(alpha, matrix)):
            return None
        excesses = block_exponential(matrix, self._probes) @ np.linalg.solve(-matrix.T, alpha)
        errors = self._probe_weights * np.abs(excesses - self._excesses)
        return TransformFit(alpha, matrix / self._mean, float(errors.max()))

    def fit(self, phases: int) -> TransformFit | None:
        """Return the fit with this many phases, or None if it is unstable."""
        if phases not in self._fits:
            self._fits[phases] = self._fit(phases)
        return self._fits[phases]


def fit_transform(law: Any, phases: int | None = None, *, tol: float = 1e-6) -> TransformFit:
    """Return a law with a rational Laplace transform that is close to a given one, and its error.

    It has the same mean, and the same second moment if that is finite. Unlike `fit_phase_type` it converges to the
    whole law, quickly if that is smooth; but it is no probability law, as its "rates" may be negative.

    Parameters
    ----------
    law : Law, scipy law or str
        With a finite mean, and no atom at 0.
    phases : int, optional
        The order of the fit, from 3 to 62. By default the least of those tried whose error is within `tol`.
    tol : float
        See `TransformFit.error`.

    Raises
    ------
    InputError
        If no fit is stable, as for a constant.

    Warns
    -----
    AccuracyWarning
        If `phases` is left out and no fit meets `tol`. The best is returned.

    Examples
    --------
    >>> fitted = fit_transform("lognormal(mean=1, sigma=1)")
    >>> fitted.error < 1e-6, round(fitted.sf(1), 4)
    (True, 0.3085)
    """
    law = independent_law(law)
    positive("the law's mean", law.mean)
    tol = positive("tol", tol)
    if law.cdf(0) > 0:
        raise InputError(f"{law!r} has an atom at 0, which has no rational fit; fit the positive values alone")
    fitter = LawFitter.of(law, long_memory=True)
    sizes = fitter.sizes if phases is None else [whole("phases", phases, MIN_PHASES, MAX_PHASES)]
    stable = []
    for fitted in filter(None, map(fitter.fit, sizes)):
        if phases is not None or fitted.error <= tol:
            return fitted
        stable.append(fitted)
    if not stable:
        raise InputError(f"{law!r} has no stable fit of that order: it is too near a constant, or too rough")
    best = min(stable, key=lambda fitted: fitted.error)
    warn_of([Note(NoteKind.TOLERANCE_MISSED, f"tol={tol:g} was not met: the best fit is within {best.error:.1e}")])
    return best
