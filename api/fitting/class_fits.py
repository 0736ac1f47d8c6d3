"""The share and the laws of each class in a log. A class that shows too little of a law borrows that of all."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy import special

from impatient.files.selection import listed
from impatient.fitting.class_labels import class_priorities
from impatient.fitting.class_order import order_notes
from impatient.fitting.class_report import ClassFit
from impatient.fitting.customers import LogRows
from impatient.fitting.law_choice import fit_laws
from impatient.fitting.logs import Log
from impatient.fitting.report import Fit
from impatient.model import InputError
from impatient.model.notes import Note, NoteKind
from impatient.model.numerics.floats import Array

# With fewer services, or fewer who gave up, the 95% interval of an exponential mean spans a factor of over 2, or 2.5.
LEAST_SERVED = 30
LEAST_ABANDONED = 20
# A borrowed patience is doubted if it gives less than this chance of so few, or so many, giving up.
_IMPLAUSIBLE = 1e-3


def _borrowed(log: Log, pooled: Fit) -> tuple[str, ...]:
    """Return the laws that the whole log shows, and that a class has too few customers for."""
    # Where all who give up do so at once, the share who balk is all there is to the patience.
    gave_up = log.balked if pooled.kaplan_meier is None else len(log.abandoned_waits)
    is_scarce = {
        "service": log.services is None or np.count_nonzero(log.services) < LEAST_SERVED,
        "patience": gave_up < LEAST_ABANDONED,
    }
    return tuple(role for role in is_scarce if is_scarce[role] and getattr(pooled, role) is not None)


def _fit_class(rows: LogRows, log: Log, pooled: Fit, priority: int, choices: Mapping[str, str]) -> ClassFit:
    borrowed = _borrowed(log, pooled)
    if log.services is not None and not log.services.any():
        log = replace(log, services=None)
    # The sample's own law exists however few it holds.
    service_law, patience_law = ("empirical" if role in borrowed else choice for role, choice in choices.items())
    own = fit_laws(rows, log, "exp", service_law, patience_law)
    customers = own.served + own.abandoned + own.censored
    share = customers / (pooled.served + pooled.abandoned + pooled.censored)
    waiting = float(log.censored_waits.sum() + log.abandoned_waits.sum())
    return ClassFit(
        share=share,
        priority=priority,
        served=own.served,
        abandoned=own.abandoned,
        censored=own.censored,
        arrival_rate=None if pooled.arrival_rate is None else share * pooled.arrival_rate,
        mean_wait=waiting / customers if log.has_waits and not math.isnan(pooled.mean_patience) else math.nan,
        mean_service=own.mean_service,
        mean_patience=math.nan if math.isnan(pooled.mean_patience) else own.mean_patience,
        longest_wait=own.longest_wait,
        service=(pooled if "service" in borrowed else own).service,
        patience=(pooled if "patience" in borrowed else own).patience,
        kaplan_meier=own.kaplan_meier,
        borrowed=borrowed,
        rankings={role: ranking for role, ranking in own.rankings.items() if role not in borrowed},
        _services=own._samples.get("service"),
    )


def _borrowing_notes(classes: Mapping[str, ClassFit]) -> list[Note]:
    notes = []
    for role, lack in (("service", f"{LEAST_SERVED} services"), ("patience", f"{LEAST_ABANDONED} who gave up")):
        if names := [name for name, each in classes.items() if role in each.borrowed]:
            text = f"a class with fewer than {lack} borrows the pooled {role} law: {listed(names)}"
            notes.append(Note(NoteKind.DATA, text))
    return notes


def _misfit_notes(name: str, log: Log, whole: Log) -> list[Note]:
    """Return a note if a class's waits would have made far more or far fewer of all customers give up.

    The number who give up is about Poisson, with the sum of the cumulative hazards at their waits as its mean.
    """
    times, events = np.unique(whole.abandoned_waits, return_counts=True)

    def still_waiting(customers: Log) -> Array:
        waits = np.sort(np.append(customers.censored_waits, customers.abandoned_waits))
        return len(waits) - np.searchsorted(waits, times)

    expected = float(events @ (still_waiting(log) / still_waiting(whole)))
    count = len(log.abandoned_waits)
    chance = special.pdtr(count, expected) if count <= expected else special.pdtrc(count - 1, expected)
    if chance >= _IMPLAUSIBLE:
        return []
    text = f"the pooled patience does not suit {name!r}: {count} gave up, where it predicts about {expected:,.0f}"
    return [Note(NoteKind.MODEL_IN_DOUBT, f"{text}; set that class's patience in the model")]


def with_class_fits(
    pooled: Fit, rows: LogRows, log: Log, priority: Mapping[str, int], service_law: str, patience_law: str
) -> Fit:
    """Return the fit of all customers, with that of each class added."""
    priorities, notes = class_priorities(list(log.classes), priority)
    choices = {"service": service_law, "patience": patience_law}
    classes = {}
    for name, number in priorities.items():
        try:
            classes[name] = _fit_class(rows, log.classes[name], pooled, number, choices)
        except InputError as error:
            raise InputError(f"class {name!r}: {error}") from None
    notes += _borrowing_notes(classes)
    for name, each in classes.items():
        notes += _misfit_notes(name, log.classes[name], log) if "patience" in each.borrowed else []
    # Without the waits of those who left, those of the served would favour the less patient class.
    notes += [] if log.hides_patience else order_notes(log.classes, priorities)
    if len(pooled.states) > 1:
        notes.append(Note(NoteKind.DATA, "the bursts are those of all arrivals, and each class has its share of them"))
    return replace(pooled, classes=classes, notes=(*notes, *pooled.notes))
