"""The laws for a model, chosen among those that fit a log's durations."""

import math
from typing import NamedTuple

import numpy as np

from impatient.files.plausibility import scale_doubts
from impatient.fitting.bursts import fit_bursts
from impatient.fitting.customers import LogRows
from impatient.fitting.estimators import SHAPED_FAMILIES, empirical, kaplan_meier, presentable, rank_families
from impatient.fitting.logs import Log
from impatient.fitting.rate_changes import rate_notes
from impatient.fitting.report import Fit
from impatient.fitting.volumes import volume_variation
from impatient.model import Deterministic, InputError, Law, Mixture, Rows
from impatient.model.notes import Note, NoteKind
from impatient.model.numerics.floats import Array

LAW_CHOICES = ("best", "empirical", "exp", *SHAPED_FAMILIES)
ARRIVAL_CHOICES = (*LAW_CHOICES, "mmpp")
_UNCENSORED = np.empty(0)


class _Chosen(NamedTuple):
    """The law for the model, the ranking of the families, and the sample's own law."""

    law: Law
    ranking: Rows
    sample: Law


def _choose(role: str, choice: str, events: Array, censored: Array, sample: Law) -> _Chosen:
    """Return the sample's own law or a family. Only a patience may have an infinite mean."""
    ranking, laws = rank_families(events, censored)
    if choice == "empirical":
        return _Chosen(sample, ranking, sample)
    usable = [row["family"] for row in ranking if role == "patience" or row["mean"] < math.inf]
    if choice != "best" and choice not in usable:
        choices = ", ".join(["empirical", *usable])
        raise InputError(f"the log gives no {choice} law for the {role}; choose from: {choices}")
    law = laws[usable[0] if choice == "best" else choice]
    # The load matters more than the shape, so gaps and services keep the mean that was observed.
    return _Chosen(law if role == "patience" else presentable(law.replace(mean=sample.mean)), ranking, sample)


def _product_limit_law(log: Log) -> tuple[Law | None, list[Note]]:
    """Return the Kaplan-Meier law of the patience, and a note on what the log cannot show."""
    if not log.abandoned_waits.size:
        text = "nobody gave up, so the log shows no patience, and the model has none"
        return None, [] if log.abandoned or not log.has_waits else [Note(NoteKind.DATA, text)]
    times, survival = kaplan_meier(log.abandoned_waits, log.censored_waits)
    last = log.longest_wait + log.mean_patience
    text = (
        f"the tail of the patience beyond the longest wait, {log.longest_wait:g} s, is not observed: "
        f"a fitted family extrapolates it, and the Kaplan-Meier law puts the {survival[-1]:.1%} that is left "
        f"one exponential mean later, at {last:.0f} s"
    )
    return empirical(np.append(times, last), -np.diff(survival, prepend=1, append=0)), [Note(NoteKind.DATA, text)]


def _with_balking(patience: Law | None, share: float) -> tuple[Law | None, list[Note]]:
    """Return the patience of those who join, mixed with a patience of 0."""
    if not share:
        return patience, []
    laws = [Deterministic(0), patience or Deterministic(math.inf)]
    text = f"{share:.1%} of those who found no free server left at once, and have a patience of 0 in the model"
    return Mixture(laws, [share, 1 - share]), [Note(NoteKind.DATA, text)]


def _outcome_notes(others: dict[str, int]) -> list[Note]:
    text = "the rows with other outcomes do not count as arrivals; name any that the system sent away with --censored"
    return [Note(NoteKind.DATA, text)] if others else []


def fit_laws(rows: LogRows, log: Log, arrival_law: str, service_law: str, patience_law: str) -> Fit:
    """Return the laws of the customers who count."""
    lost = log.abandoned_waits
    estimate, tail_notes = _product_limit_law(log)
    notes = [*log.notes, *tail_notes, *_outcome_notes(rows.others)]
    chosen = {}
    if estimate is not None:
        chosen["patience"] = _choose("patience", patience_law, lost, log.censored_waits, estimate)
    mean_service = math.nan
    if log.services is not None:
        chosen["service"] = _choose("service", service_law, log.services, _UNCENSORED, empirical(log.services))
        mean_service = float(log.services.mean())
    arrival_rate = None
    calls = None
    bursts = None
    if log.arrivals is not None:
        if rows.arrivals is not None and rows.arrivals.resolution and arrival_law != "exp":
            raise InputError("the arrivals have only their hour, which shows no law for the gaps; drop --arrival-law")
        gaps = log.arrivals.gaps
        of_gaps = "exp" if arrival_law == "mmpp" else arrival_law
        chosen["arrival"] = _choose("arrival", of_gaps, gaps, _UNCENSORED, empirical(gaps))
        arrival_rate = float(1 / gaps.mean())
        notes += rate_notes(log.arrivals, mean_service, arrival_law)
        calls = log.arrivals.calls
        if arrival_law == "mmpp":
            bursts = fit_bursts(log.arrivals.times, arrival_rate, mean_service)
            notes += bursts.notes
            if bursts.process.dependence:
                chosen["arrival"] = chosen["arrival"]._replace(law=bursts.process)
    elif arrival_law == "mmpp":
        raise InputError("bursts are fitted to the arrival times, so name their column (--arrival)")
    volume_cv, volume_notes = volume_variation(calls) if calls else (None, [])
    laws = {role: found.law for role, found in chosen.items()}
    patience, balking_notes = _with_balking(laws.get("patience"), log.balking_share)
    unit_doubts = scale_doubts(mean_service, arrival_rate) if rows.is_unit_assumed else []
    return Fit(
        served=log.served,
        abandoned=log.abandoned,
        left_out=log.left_out,
        mean_service=mean_service,
        mean_patience=math.nan if log.hides_patience else log.mean_patience,
        mean_wait_abandoned=float(lost.mean()) if len(lost) else None,
        longest_wait=log.longest_wait,
        arrival_rate=arrival_rate,
        arrival=laws.get("arrival"),
        service=laws.get("service"),
        patience=patience,
        kaplan_meier=estimate,
        rankings={role: found.ranking for role, found in chosen.items()},
        notes=(*notes, *volume_notes, *balking_notes, *unit_doubts),
        censored=len(log.censored_waits) - log.served,
        other_outcomes=rows.others,
        columns=rows.used,
        volume_cv=volume_cv,
        _arrivals=log.arrivals,
        _bursts=bursts,
        _samples={role: found.sample for role, found in chosen.items()},
    )
