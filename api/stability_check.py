"""The report on stability, with the equilibria of retries."""

import math
from dataclasses import replace

from impatient.approximations.stability.report import Stability, stability_of
from impatient.model import Queue
from impatient.model.queue import has_retries, may_waste_work, rule_of
from impatient.model.retries import retries_endlessly
from impatient.retry_storms import equilibria


def check(queue: Queue) -> Stability:
    """Report whether a queue has a steady state, with the conditions and constants behind the verdict.

    With retries or wasted work, the report includes the `equilibria`.

    Examples
    --------
    >>> check(Queue("exp(rate=2)", "det(1)", "discrete(values=[3, inf], probabilities=[0.5, 0.5])")).verdict
    'boundary'
    """
    report = stability_of(queue)
    if not (has_retries(queue) or rule_of(queue).works_in_vain):
        return report
    found = equilibria(queue)
    if retries_endlessly(queue) and may_waste_work(queue) and found[-1]["attempt_rate"] == math.inf:
        report = replace(report, stable=False, verdict="unstable")
    return replace(report, equilibria=found)
