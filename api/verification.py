"""Formulas beside the chain."""

import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

from impatient.approximations.catalog import CATALOG
from impatient.approximations.claims import APPROXIMATION, EXACT, FORMULA_ERROR, LOWER, UPPER, Claim, Formula
from impatient.approximations.simulation.run import run_simulation
from impatient.methods import METHODS
from impatient.model import AccuracyWarning, InputError, Queue, Result, Rows, UnstableQueueError
from impatient.model.errors import brief, require_choice
from impatient.model.measures import ALL_MEASURES, ATTEMPT_MEASURES, class_key, split_key
from impatient.model.notes import Note, NoteKind, ignoring
from impatient.model.output.labels import LABELS
from impatient.model.output.summary import Field, Readable, Summary, Wording, counted, listed, text_field
from impatient.model.queue import (
    counts_attempts,
    has_memoryless_patience,
    has_retries,
    may_take_newest,
    may_waste_work,
    pooled_classes,
    require_queue,
    with_poisson_arrivals,
)
from impatient.model.result import SIMULATED, wording_of
from impatient.model.steady_state import require_stable
from impatient.planning.parameter_grid import as_cells, grid_points
from impatient.reductions import SHARED_SERVICE
from impatient.retry_storms import equilibria
from impatient.solver import solve

# The verdicts that fail a verification, and the kind of a simulated row, which cannot.
_DISAGREES = "DISAGREES"
_VIOLATED = "VIOLATED"
_SIMULATION = "simulation"
# Errors are estimates, so two values agree within this many times the sum of theirs.
_ERROR_FACTOR = 3
# A simulation's 95% half-width is scaled by this, so that it agrees within two of them: four standard errors.
_HALF_WIDTH_SHARE = 2 / _ERROR_FACTOR
# A formula that subtracts from 1, or from a mean service, is off by this share of that.
_CANCELLATION = 1e-13
# Values that differ by more than this share do not agree, although their errors may leave the matter open.
_FAR_APART = 0.1
# A formula's value above this stands for infinity, where the chain gives that.
_PRACTICALLY_INFINITE = 1e15
# The size of a difference matters, and not its digits.
_DIFFERENCE_DIGITS = 2
# So an approximation that has to be solved needs no more than this.
_POOLED_TOL = 1e-5


class Verification(Readable, Rows):
    """One row per claim, with the keys source, quantity, kind, value, chain, abs_error, rel_error and verdict.

    Attributes
    ----------
    result : Result
        What the formulas were compared with.
    """

    result: Result
    # The errors of the formula and of the chain, by source and quantity.
    _claim_errors: dict[tuple[str, str], tuple[float, float]]

    @property
    def ok(self) -> bool:
        """Whether every exact formula agrees and every bound holds."""
        return not any(row["verdict"] in (_DISAGREES, _VIOLATED) for row in self)

    def _answer(self) -> str:
        if not self:
            return "There is nothing to set beside the chain."
        lead = "No formula contradicts the chain." if self.ok else "A formula CONTRADICTS the chain."
        verdicts = Counter(map(_verdict_in_words, self))
        counts = listed(f"{name} ({count})" for name, count in verdicts.items())
        units = " Times with no unit are in seconds." if self.result.queue.has_units else ""
        return f"{lead} The verdicts on {counted(len(self), 'value')}: {counts}.{units}"

    def _summary(self) -> Summary:
        wording = wording_of(self.result)
        of_formulas = Wording(wording.pace, wording.digits)
        of_differences = Wording(None, _DIFFERENCE_DIGITS)
        figures: dict[str, list[str]] = {"formula": [], "chain": [], "off by": []}
        for row in self:
            own, error = self._claim_errors.get((row["source"], row["quantity"]), (0.0, 0.0))
            _, measure = split_key(row["quantity"])
            kind = LABELS[measure].kind if measure in LABELS else "number"
            relative = (own + error) / row["chain"] + FORMULA_ERROR if row["chain"] and row["value"] else 0.0
            of_formulas.shows_errors = row["kind"] == _SIMULATION
            figures["formula"].append(of_formulas.figure(kind, row["value"], own))
            figures["chain"].append(wording.figure(kind, row["chain"], error))
            figures["off by"].append(of_differences.figure("percentage", row["rel_error"], relative))
        fields = [
            text_field("source", (row["source"] for row in self)),
            text_field("measure", (wording.words(row["quantity"]) for row in self)),
            *(Field(heading, cells, spare=int(heading == "off by")) for heading, cells in figures.items()),
            text_field("verdict", map(_verdict_in_words, self)),
        ]
        return Summary(self._answer(), fields, wording.accuracy("Largest error of the chain"), self.notes, self.format)


def _verdict_in_words(row: dict[str, Any]) -> str:
    return f"{row['kind']} {row['verdict']}" if row["kind"] in (LOWER, UPPER) else row["verdict"] or "approximate"


def _errors(value: float | None, exact: float | None) -> dict[str, float | None]:
    row = {"value": value, "chain": exact}
    if value is None or exact is None:
        return row | {"abs_error": None, "rel_error": None}
    if value == exact:
        return row | {"abs_error": 0.0, "rel_error": 0.0}
    error = abs(value - exact)
    return row | {"abs_error": error, "rel_error": error / exact if exact and error < math.inf else math.inf}


def _verdict(kind: str, value: float, exact: float, slack: float) -> str:
    if kind == APPROXIMATION:
        return ""
    if kind in (LOWER, UPPER):
        excess = value - exact if kind == LOWER else exact - value
        return "holds" if excess <= slack else _VIOLATED
    if value == exact or (exact == math.inf and value > _PRACTICALLY_INFINITE):
        return "agrees"
    if abs(value - exact) <= slack:
        is_far_apart = min(value, exact) > 0 and abs(value - exact) > _FAR_APART * exact
        return "unresolved" if is_far_apart else "agrees"
    return _DISAGREES if kind == EXACT else "differs"


def _add_claim(report: Verification, source: str, kind: str, claim: Claim) -> None:
    result = report.result
    member, name = split_key(claim.quantity)
    own_result = result if member is None else result.classes[member]
    exact, error = claim.reference or (getattr(own_result, name), own_result.error[name])
    unit = result.queue.service.mean ** ALL_MEASURES.get(name, 0)
    rounding = FORMULA_ERROR * (exact if exact < math.inf else 0.0) + _CANCELLATION * unit
    slack = _ERROR_FACTOR * (error + claim.error) + rounding
    labels = {"source": source, "quantity": claim.quantity, "kind": kind}
    verdict = _verdict(kind, claim.value, exact, slack)
    report.append(labels | _errors(float(claim.value), float(exact)) | {"verdict": verdict})
    own = claim.error / _HALF_WIDTH_SHARE if kind == _SIMULATION else claim.error
    report._claim_errors[source, claim.quantity] = (own, error)


def _add_formula(report: Verification, entry: Formula, result: Result) -> None:
    try:
        for claim in entry.claims(result.queue, result):
            _add_claim(report, entry.source, claim.kind or entry.kind, claim)
    except (InputError, UnstableQueueError) as error:
        labels = {"source": entry.source, "quantity": "", "kind": entry.kind}
        report.append(labels | _errors(None, None) | {"verdict": "skipped"})
        report.notes.append(Note(NoteKind.METHOD_REFUSED, f"{entry.source} was skipped: {error}"))


def _add_equilibria(report: Verification) -> None:
    found = equilibria(report.result.queue)
    stable = [row for row in found if row["stable"]]
    for number, row in enumerate(stable, 1):
        source = "equilibrium of slow retries" + (f", {number} of {len(stable)}" if len(stable) > 1 else "")
        for name in ("loss_probability", "attempts_per_customer", "p_never_served"):
            _add_claim(report, source, APPROXIMATION, Claim(name, row[name]))


def _add_poisson_model(report: Verification, tol: float) -> None:
    """Add the same queue with Poisson arrivals at the mean rate, which is what ignoring the bursts predicts."""
    even = solve(with_poisson_arrivals(report.result.queue), tol, warn=False)
    for name in ("loss_probability", "p_no_wait", "mean_wait"):
        _add_claim(report, "Poisson model", APPROXIMATION, Claim(name, getattr(even, name), even.error[name]))
    report.notes.append(Note(NoteKind.METHOD_REFUSED, "the formulas that assume independent gaps are left out"))


def _add_pooled_model(report: Verification, tol: float) -> None:
    """Add the queue with one class in place of all, which gives every class the same figures."""
    pooled = solve(pooled_classes(report.result.queue), max(tol, _POOLED_TOL), warn=False)
    for name in ("loss_probability", "mean_wait"):
        for key in (name, *(class_key(member, name) for member in report.result.classes)):
            _add_claim(report, "one pooled class", APPROXIMATION, Claim(key, getattr(pooled, name), pooled.error[name]))


def _add_order_of_arrival(report: Verification, tol: float) -> None:
    """Add the queue that serves the oldest first. If only the number who wait matters, the order cannot."""
    queue = report.result.queue
    in_order = queue.replace(order="fifo", lifo_above=None)
    result = solve(in_order, max(tol, _POOLED_TOL), warn=False)
    is_alike = has_memoryless_patience(queue) and not may_waste_work(queue) and queue.classes is None
    is_exact = is_alike and SIMULATED not in (result.method, report.result.method)
    for name in ("loss_probability", "p_no_wait", "mean_wait"):
        claim = Claim(name, getattr(result, name), result.error[name])
        _add_claim(report, "order of arrival", EXACT if is_exact else APPROXIMATION, claim)


def _add_simulation(report: Verification, customers: int, seed: int | None) -> None:
    run = run_simulation(report.result.queue, customers, seed)
    for name in (
        "loss_probability",
        "p_no_wait",
        "mean_wait",
        *(ATTEMPT_MEASURES if counts_attempts(run.queue) else ()),
    ):
        claim = Claim(name, getattr(run, name), _HALF_WIDTH_SHARE * run.error[name])
        _add_claim(report, _SIMULATION, _SIMULATION, claim)
    for member, each in run.classes.items():
        for name in ("loss_probability", "mean_wait"):
            claim = Claim(class_key(member, name), getattr(each, name), _HALF_WIDTH_SHARE * each.error[name])
            _add_claim(report, _SIMULATION, _SIMULATION, claim)
    report.notes.extend(run.notes)


def verify(
    queue: Queue,
    tol: float = 1e-7,
    *,
    simulate: bool = False,
    customers: int = 1_000_000,
    seed: int | None = 0,
    time_limit: float | str | None = None,
) -> Verification:
    """Return every formula, approximation and bound that applies to a queue, beside the chain's value.

    An exact formula agrees if it is within three times the sum of its own error and the chain's. If that is
    so but the two differ by over a tenth, as tiny values may, it is listed as unresolved. One that
    cannot be evaluated for this queue is listed as skipped, with the reason in the notes.

    Parameters
    ----------
    queue : Queue
    tol : float
        The tolerance of the chain.
    simulate : bool
        Whether to add a simulation of this many `customers`, with this `seed`.
    time_limit : float or str, optional
        As for `solve`, for the chain.
    """
    require_stable(queue)
    alike = pooled_classes(queue) if SHARED_SERVICE.applies(queue) else queue
    # The closed form is itself one of the formulas, so it must not be the reference.
    prefers_lattice = all(METHODS[name].applies(alike) for name in ("quadrature", "lattice"))
    result = solve(queue, tol, "lattice" if prefers_lattice else "auto", warn=False, time_limit=time_limit)
    report = Verification([], f"{queue}; the chain's values are by: {result.method}", result.notes)
    report.result = result
    report._claim_errors = {}
    # Each formula's error enters its verdict.
    with ignoring(AccuracyWarning):
        # If the servers cannot tell the classes apart, the formulas for one class speak of all of them together.
        views = [result, *([] if alike is queue else [replace(result, queue=alike)])]
        for view, entry in itertools.product(views, CATALOG):
            if entry.applies(view.queue):
                _add_formula(report, entry, view)
        if queue.classes:
            _add_pooled_model(report, tol)
        if queue.arrival.dependence:
            _add_poisson_model(report, tol)
        if may_take_newest(queue):
            with suppress(UnstableQueueError):
                _add_order_of_arrival(report, tol)
        if has_retries(queue):
            _add_equilibria(report)
    if simulate:
        _add_simulation(report, customers, seed)
    if not report:
        text = "no formula applies to this queue; a simulation can still check it"
        report.notes.append(Note(NoteKind.METHOD_REFUSED, text))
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
    require_choice("measure", measure, ALL_MEASURES)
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
