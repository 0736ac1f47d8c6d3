"""Improving the fits until they no longer matter, and the errors that no comparison of fits can show.

The fit's error nearly separates from the others, so fits are compared with the states of first order alone.
The constants were set by trial; the many-server rows of benchmarks/accuracy.py show a change.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Generic, NamedTuple

import numpy as np

from impatient.chains.queues.modes import Modes
from impatient.discretize.servers.expansion.approximant import Laws
from impatient.discretize.servers.expansion.comparison import (
    LEAST_RUNS,
    SAFETY,
    UNSETTLED,
    Change,
    Solved,
    tolerance_met,
)
from impatient.discretize.servers.expansion.fits import StandIn, exact_form, successive_laws
from impatient.discretize.servers.expansion.meshes import RAREST
from impatient.model import MAP, Queue
from impatient.model.errors import OutOfReachError
from impatient.model.measures import Measures, met_tolerance, with_relative_error
from impatient.model.numerics.convergence import Convergence, converge
from impatient.model.numerics.floats import ROUNDING
from impatient.model.queue import may_give_up

# The share of the tolerance for the fit. The states get more, as they cost more.
_FIT_SHARE = 0.4
# If that share is missed anyway, a coarser fit may raise the error by this factor.
_COARSER_SLACK = 1.5
# Fits that gain less than this in two steps wander about the truth, and are treated as if they gained this.
_SLOWEST_GAIN = 0.25
# If the gaps have phases, the states that must follow a fit take about this many times as long as its own run.
_COST_OF_STATES = 10
# A fit ignores tails that are thinner than about this share of its error. One long gap can free a server, and one
# long service on each server can lose a customer, so those two probabilities are known no better.
_IGNORED_TAIL = 0.01


class Fitted(NamedTuple, Generic[Solved]):
    """Some laws, the run with them, and the changes that show their error."""

    laws: Laws
    run: Solved
    changes: list[Change[Solved]]
    tried: Sequence[tuple[Laws, Solved]] = ()
    to_closest: Sequence[Change[Solved]] = ()  # from this run to the last, if it is an earlier one

    @property
    def met(self) -> float:
        """The least tolerance that the fit meets."""
        return tolerance_met(self.run, self.changes, self.to_closest) + self.laws.unseen + ignored_tail(self.laws)

    def left_of(self, tol: float) -> float:
        """Return what the fit leaves of a tolerance. If nothing, that is missed anyway, and as much may go again."""
        return tol - self.met if self.met < tol else self.met

    def coarsest_within(self, tol: float) -> "Fitted[Solved]":
        """Return the first fit whose run is near enough to the last one's. Those after it then only vouch for it."""
        allowed = max(_FIT_SHARE * tol, _COARSER_SLACK * self.met)
        for laws, run in self.tried[:-1]:
            vouched = self.laws._replace(arrival=laws.arrival, service=laws.service)
            coarser = Fitted(vouched, run, self.changes, to_closest=[Change(run, self.run, 1.0)])
            if coarser.met <= allowed:
                return coarser
        return self


def _judged(tried: Sequence[tuple[Laws, Solved]]) -> Fitted[Solved]:
    """Return the last fit. The change before the last counts too, scaled by the gain of the fits since."""
    if tried and not tried[-1][0].error:
        return Fitted(*tried[-1], [])
    if len(tried) < LEAST_RUNS:
        raise OutOfReachError("a law is too near a constant, or too rough, for its rational fits to converge")
    (first_laws, first), (_, second), (laws, run) = tried[-LEAST_RUNS:]
    gain = min(laws.error / first_laws.error, _SLOWEST_GAIN)
    return Fitted(laws, run, [Change(second, run, SAFETY), Change(first, second, SAFETY * gain)], tried)


def improve_fits(
    queue: Queue,
    tol: float,
    solve: Callable[[Laws], Solved],
    services: Iterator[StandIn[Modes]] | None = None,
    is_affordable: Callable[[Laws, Solved], bool] = lambda laws, last: True,
) -> Fitted[Solved]:
    """Return the best fits that are needed, and that can be afforded after the last run."""
    found: Convergence[tuple[Laws, Solved]] = converge(
        "fitting the laws",
        successive_laws(queue, tol, services),
        lambda laws, tried: (laws, solve(laws)),
        lambda tried: _judged(tried).met,
        _FIT_SHARE * tol,
        least_runs=LEAST_RUNS,
        is_affordable=lambda laws, tried: is_affordable(laws, tried[-1][1]),
        usable_error=UNSETTLED,
        time_factor=1 if queue.arrival.is_exponential else _COST_OF_STATES,
    )
    return _judged(found.runs)


def ignored_tail(fits: Laws) -> float:
    """Return the probability of the long times that some fits may ignore."""
    return _IGNORED_TAIL * (fits.error + fits.unseen_in_cdfs)


def _switching_error(queue: Queue, values: Measures) -> float:
    """Return the relative error from rounding under bursts, which builds up over the events of a long wait.

    The chain of a room subtracts at its last place, and so feels all the events of a burst.
    """
    if not isinstance(queue.arrival, MAP):
        return 0.0
    span = queue.arrival._memory
    if queue.room is None and (wait := values.get("mean_offered_wait")):
        span = min(span, wait / max(1 - (values["p_no_wait"] or 0.0), ROUNDING))
    return ROUNDING * span * max(queue.arrival.state_rates.max(), queue.servers / queue.service.mean)


def settled_errors(
    queue: Queue, values: Measures, seen: Mapping[str, float], fits: Laws, unseen: float
) -> dict[str, float]:
    """Return the errors from comparisons, with a relative one and those of the ignored tails. Refuse large ones."""
    errors = with_relative_error(seen, values, unseen + _switching_error(queue, values))
    if not met_tolerance(errors, values, queue) < UNSETTLED:
        raise OutOfReachError("its approximations do not settle")
    ignored = ignored_tail(fits)
    if "p_no_wait" in errors:
        errors["p_no_wait"] += RAREST + ignored
    if may_give_up(queue) or queue.room is not None:
        for name in errors.keys() & {"loss_probability", "blocking_probability", "p_never_served"}:
            errors[name] += ignored**queue.servers + (0.0 if values[name] else RAREST)
    return errors


def method_name(queue: Queue) -> str:
    """Return the name of the method, with the laws that it fits."""
    fitted = [name for name, law in (("gaps", queue.arrival), ("service", queue.service)) if not exact_form(law)]
    return "product-form expansion" + (f" with a rational fit of the {' and the '.join(fitted)}" if fitted else "")


@contextmanager
def guarded() -> Iterator[None]:
    """Turn a breakdown of the arithmetic into a refusal."""
    try:
        with np.errstate(over="raise", invalid="raise"):
            yield
    except (np.linalg.LinAlgError, FloatingPointError):
        raise OutOfReachError("the equations of its fit are singular") from None
