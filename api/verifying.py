"""Formulas beside the chain."""

import math
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from impatient.approximations.catalog import CATALOG
from impatient.approximations.claims import APPROXIMATION, EXACT, LOWER, Claim
from impatient.approximations.simulation import run as simulation
from impatient.model import AccuracyWarning, InputError, Queue, Result, Rows, UnstableQueueError
from impatient.model.errors import brief, unknown
from impatient.model.measures import MEASURES
from impatient.model.queue import require_queue
from impatient.model.steady_state import require_stable
from impatient.planning.sweeping import as_cells, grid_points
from impatient.solving import METHODS, solve


class Verification(Rows):
    """One row per claim, with the keys source, quantity, kind, value, chain, abs_error, rel_error and verdict.

    Attributes
    ----------
    result : Result
        What the formulas were compared with.
    """

    result: Result

    @property
    def ok(self) -> bool:
        """Whether every exact formula agrees and every bound holds."""
        return not any(row["verdict"] in ("DISAGREES", "VIOLATED") for row in self)


def _errors(value: float | None, exact: float | None) -> dict[str, float | None]:
    gap = None if value is None or exact is None else 0.0 if value == exact else abs(value - exact)
    relative = gap if not gap or gap == math.inf else gap / exact if exact else math.inf
    return {"value": value, "chain": exact, "abs_error": gap, "rel_error": relative}


def _row(source: str, kind: str, claim: Claim, result: Result) -> dict[str, Any]:
    exact, error = claim.reference or (getattr(result, claim.quantity), result.error[claim.quantity])
    row = {"source": source, "quantity": claim.quantity, "kind": kind} | _errors(float(claim.value), float(exact))
    size = max(exact if exact < math.inf else 0.0, result.queue.service.mean ** MEASURES.get(claim.quantity, 0))
    slack = 3 * (error + claim.error) + 1e-9 * size
    if kind == APPROXIMATION:
        return row | {"verdict": ""}
    if kind in (EXACT, "simulation"):
        agrees = claim.value == exact or abs(claim.value - exact) <= slack or (exact == math.inf and claim.value > 1e15)
        return row | {"verdict": "agrees" if agrees else "DISAGREES" if kind == EXACT else "differs"}
    return row | {"verdict": "holds" if (claim.value - exact) * (1 if kind == LOWER else -1) <= slack else "VIOLATED"}


def verify(
    queue: Queue, tol: float = 1e-7, *, simulate: bool = False, customers: int = 1_000_000, seed: int | None = 0
) -> Verification:
    """Return every formula, approximation and bound that applies to a queue, beside the chain's value.

    An exact formula agrees if it is within three times the sum of its own error and the chain's. One that
    cannot be evaluated for this queue is listed as skipped, with the reason in the notes.

    Parameters
    ----------
    queue : Queue
    tol : float
        The tolerance of the chain.
    simulate : bool
        Whether to add a simulation of this many `customers`, with this `seed`.
    """
    require_stable(queue)
    with warnings.catch_warnings():
        # The chain's notes are repeated below, and each formula's error enters its verdict.
        warnings.simplefilter("ignore", AccuracyWarning)
        # The closed form is itself one of the formulas, so it must not be the reference.
        independent = METHODS["quadrature"].applies(queue) and METHODS["lattice"].applies(queue)
        result = solve(queue, tol, "lattice" if independent else "auto")
        report = Verification([], f"{queue}; the chain's values are by: {result.method}", result.notes)
        for entry in CATALOG:
            source, kind, _, _, claims = entry
            applies = entry.applies
            try:
                for claim in claims(queue, result) if applies(queue) else ():
                    report.append(_row(source, claim.kind or kind, claim, result))
            except (InputError, UnstableQueueError) as error:
                report.append(
                    {"source": source, "quantity": "", "kind": kind} | _errors(None, None) | {"verdict": "skipped"}
                )
                report.notes.append(f"{source} was skipped: {error}")
        if simulate:
            run = simulation.simulate(queue, customers, seed)
            claims_made = (
                Claim(name, getattr(run, name), run.error[name] / 1.5)
                for name in ("loss_probability", "p_no_wait", "mean_wait")
            )
            report.extend(_row("simulation", "simulation", claim, result) for claim in claims_made)
            report.notes.extend(run.notes)
    if not report:
        report.notes.append("no formula applies to this queue; a simulation can still check it")
    report.result = result
    return report


def approximation_error(
    approximation: Callable[[Queue], float],
    queues: Queue | Iterable[Queue],
    grid: Mapping[str, Iterable[Any]] | None = None,
    *,
    measure: str = "loss_probability",
    tol: float = 1e-6,
) -> Rows:
    """Return the error of your own approximation over many queues.

    Parameters
    ----------
    approximation : callable
        Maps a queue to a value of `measure`.
    queues : Queue or iterable of Queue
    grid : mapping, optional
        Parameters to vary in each queue, as for `sweep`.
    measure : str
        The name of a scalar measure.
    tol : float
        The tolerance of the chain.

    Returns
    -------
    Rows
        The parameters or the queue, then value, chain, abs_error, rel_error, and failure, which holds
        the reason if the queue or the approximation raised an error.

    Examples
    --------
    >>> queue = Queue("exp(rate=1)", "det(1)", "exp(mean=2)")
    >>> rows = approximation_error(lambda q: 1 - 1 / q.load, queue, {"load": [2, 4]})
    >>> [round(row["rel_error"], 4) for row in rows]
    [0.0404, 0.0002]
    """
    if measure not in MEASURES:
        raise unknown("measure", measure, MEASURES)
    if not callable(approximation):
        raise InputError(f"approximation must be a function of a queue, not {brief(approximation)}")
    rows = Rows(title=f"error of the approximation of {measure}")
    for queue in [queues] if isinstance(queues, Queue) else queues:
        require_queue(queue)
        rows.has_units = queue.has_units
        for point in grid_points(queue, grid) if grid else [{}]:
            value = exact = failure = None
            try:
                varied = queue.replace(**point)
                exact = getattr(solve(varied, tol), measure)
                value = float(approximation(varied))
            except (ArithmeticError, ValueError) as error:
                failure = str(error)
            label = {} if isinstance(queues, Queue) and grid else {"queue": str(queue)}
            rows.append(label | as_cells(point) | _errors(value, exact) | {"failure": failure})
    return rows
