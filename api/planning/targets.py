"""What a staffing level must achieve."""

import math
from dataclasses import dataclass
from typing import Any

from impatient.model import InputError, Queue, Result
from impatient.model.errors import unknown
from impatient.model.laws.expectation import expect
from impatient.model.quantities import share
from impatient.model.queue import duration, rule_of
from impatient.model.result import SERVICE_LEVELS

SHOWN = ("loss_probability", "p_no_wait", "mean_wait", "mean_wait_served", "mean_queue_length", "utilization")


@dataclass(frozen=True)
class Targets:
    """The targets of `staff`, with times in the queue's unit. Any may be None."""

    max_loss: float | None
    min_service_level: float | None
    max_mean_wait: float | None
    max_occupancy: float | None
    within: float | None
    kind: str
    short: float | None
    shrinkage: float

    @classmethod
    def of(
        cls,
        queue: Queue,
        *,
        max_loss: float | None = None,
        min_service_level: float | None = None,
        within: float | str | None = None,
        max_mean_wait: float | str | None = None,
        max_occupancy: float | None = None,
        shrinkage: float = 0.0,
        kind: str = "all",
        short: float | str | None = None,
    ) -> "Targets":
        """Check the arguments."""
        if min_service_level is not None and within is None:
            raise InputError("a service level needs its time too, as in within='20s' (--within 20s)")
        if kind not in SERVICE_LEVELS:
            raise unknown("kind of service level", kind, SERVICE_LEVELS)
        if (shrinkage := share("shrinkage", shrinkage)) == 1:
            raise InputError("shrinkage must be below 1: it is the share of paid time that is not spent on duty")
        shares = {"max_loss": max_loss, "min_service_level": min_service_level, "max_occupancy": max_occupancy}
        times = {"max_mean_wait": max_mean_wait, "within": within, "short": short}
        checked = {name: None if value is None else share(name, value) for name, value in shares.items()}
        checked |= {name: None if value is None else duration(name, value, queue) for name, value in times.items()}
        return cls(kind=kind, shrinkage=shrinkage, **checked)

    @property
    def any(self) -> bool:
        """Whether there is a target at all."""
        return any(
            value is not None
            for value in (self.max_loss, self.min_service_level, self.max_mean_wait, self.max_occupancy)
        )

    def scheduled(self, servers: int) -> int:
        """Return how many to schedule so that this many are on duty."""
        return math.ceil(servers / (1 - self.shrinkage) - 1e-9)

    def measures(self, result: Result | None) -> dict[str, Any]:
        """Return the measures that a planner looks at; None throughout for an unstable queue."""
        found = {name: result and getattr(result, name) for name in SHOWN}
        if self.within is not None:
            found["service_level"] = result and result.service_level(self.within, self.kind, short=self.short)
        return found

    def margins(self, result: Result) -> list[tuple[float, float]]:
        """Return by how much each target is met, negative if it is missed, with the error of that."""
        limits = {"loss_probability": self.max_loss, "mean_wait": self.max_mean_wait, "utilization": self.max_occupancy}
        found = [
            (limit - getattr(result, name), result.error[name]) for name, limit in limits.items() if limit is not None
        ]
        if self.min_service_level is not None:
            error = result.error["loss_probability"] + (result.wait_served or result.offered_wait).error
            found.append((self.measures(result)["service_level"] - self.min_service_level, error))
        return found

    def require_possible(self, queue: Queue) -> None:
        """Refuse targets that no number of servers meets."""
        floor = expect(queue.service, queue.leaves).value if rule_of(queue).covers_service else queue.leaves(0)
        # Unless gaps have a least length and services a greatest, somebody waits whatever the staffing.
        waits = queue.arrival.support[0] == 0 or queue.service.support[1] == math.inf
        lost_at_once = f"{floor:.3g} of the customers are lost even if nobody waits" if floor else ""
        ceiling = 1 - floor if self.kind == "all" else 1.0
        impossible = {
            "max_loss": self.max_loss is not None
            and (self.max_loss < floor or (self.max_loss == floor < 1 - queue.patience_law.p_infinite and waits)),
            "min_service_level": self.min_service_level is not None
            and (
                self.min_service_level > ceiling
                or (
                    self.min_service_level == ceiling > 0
                    and waits
                    and (self.kind != "served" or queue.patience_law.support[1] > (self.within or 0))
                )
            ),
            "max_mean_wait": self.max_mean_wait == 0 and waits and queue.patience_law.support[1] > 0,
            "max_occupancy": self.max_occupancy == 0,
        }
        for name in filter(impossible.__getitem__, impossible):
            reason = (
                lost_at_once
                if lost_at_once and name in ("max_loss", "min_service_level")
                else "it is approached but never reached"
            )
            raise InputError(
                f"the target {name}={getattr(self, name):g} is impossible with any number of servers: {reason}"
            )
