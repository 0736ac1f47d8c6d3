"""Answers for queues with classes that share no code with the package."""

import math
from dataclasses import dataclass


def cobham_waits(rates, means, second_moments):
    """Return the mean wait of each priority at one server, with Poisson arrivals and no patience."""
    residual = sum(rate * moment for rate, moment in zip(rates, second_moments)) / 2
    loads = [sum(rate * mean for rate, mean in zip(rates[:k], means)) for k in range(len(rates) + 1)]
    return [residual / (1 - loads[k]) / (1 - loads[k + 1]) for k in range(len(rates))]


@dataclass(eq=False)
class Visit:
    """One attempt, with its delay before a return, which is inf if there would be none."""

    time: int
    kind: int
    service: int
    patience: float
    delay: float
    number: int = 1
    start: float = math.inf
    left: float = math.inf
    work: float = 0
    served: bool = False
    blocked: bool = False
    returns: bool = False


class Ticks:
    """A queue whose times are whole numbers, with services and delays of at least 1, stepped one unit at a time.

    In each tick, services end and servers take customers; patience ends; first attempts come; and returns come.
    """

    def __init__(self, queue, retries):
        self.queue, self.retries = queue, retries
        self.priorities = [each.priority for each in queue.classes.values()]
        self.tokens, self.leaving = 10, []
        self.free_at, self.line, self.orbit, self.visits = [0] * queue.servers, [], [], []

    def in_time(self, visit, start):
        needed = start - visit.time + (0 if self.queue.rule == "wait" else visit.service)
        return needed <= visit.patience if self.queue.ties == "stay" else needed < visit.patience

    def lose(self, visit, time):
        visit.left = time
        if visit.delay < math.inf and visit.number != self.queue.max_attempts:
            self.leaving.append(visit)

    def return_later(self, now):
        for visit in sorted((each for each in self.leaving if each.left <= now), key=self.visits.index):
            self.leaving.remove(visit)
            if self.queue.retry_budget is None or self.tokens >= 1:
                self.tokens -= 1
                delay = visit.delay * self.queue.retry_backoff ** (visit.number - 1)
                visit.returns = True
                self.orbit.append((now + min(delay, self.queue.max_retry_delay or math.inf), visit.number, visit.kind))

    def begin(self, visit, now):
        rule, ends = self.queue.rule, visit.time + visit.patience
        visit.start = now
        visit.served = rule == "admission" or self.in_time(visit, now)
        if visit.served or rule == "unaware":
            visit.work = visit.service
        elif rule == "sojourn":
            visit.work = ends - now
        if not visit.served and visit.left == math.inf:
            self.lose(visit, ends)
        self.free_at[self.free_at.index(min(self.free_at))] = now + visit.work

    def in_order(self):
        return sorted(self.line, key=lambda visit: self.priorities[visit.kind])

    def next_in_line(self):
        first = self.in_order()[0]
        limit = 0 if self.queue.order == "lifo" else self.queue.lifo_above
        if limit is None or len(self.line) <= limit:
            return first
        return [visit for visit in self.line if self.priorities[visit.kind] == self.priorities[first.kind]][-1]

    def start_if_nobody_came(self, visit, now):
        free_at = [max(time, now) for time in self.free_at]
        for other in self.in_order():
            if self.priorities[other.kind] <= self.priorities[visit.kind]:
                free_at[free_at.index(min(free_at))] += other.service
        return min(free_at)

    def end_patience(self, now):
        for visit in [visit for visit in self.line if visit.time + visit.patience == now]:
            if self.queue.rule != "admission" and visit.left == math.inf:
                self.lose(visit, now)
            if self.queue.rule in ("wait", "sojourn"):
                self.line.remove(visit)

    def arrive(self, visit, now):
        self.visits.append(visit)
        must_wait = min(self.free_at) > now
        visit.blocked = must_wait and len(self.line) == self.queue.room
        is_refused = self.queue.rule == "admission" and not self.in_time(visit, self.start_if_nobody_came(visit, now))
        if visit.blocked or is_refused:
            self.lose(visit, now)
        elif must_wait:
            self.line.append(visit)
            self.end_patience(now)
        else:
            self.begin(visit, now)

    def run(self, firsts):
        """Return all the attempts in order of arrival, given the first ones."""
        firsts = list(firsts)
        for now in range(firsts[-1].time + 1):
            while self.line and min(self.free_at) <= now:
                self.line.remove(visit := self.next_in_line())
                self.begin(visit, now)
            self.end_patience(now)
            self.return_later(now)
            while firsts and firsts[0].time == now:
                self.tokens = min(self.tokens + (self.queue.retry_budget or 0), 10)
                self.arrive(firsts.pop(0), now)
                self.return_later(now)
            for _, number, kind in sorted(entry for entry in self.orbit if entry[0] == now):
                service, patience, _, delay = next(self.retries[kind])
                self.arrive(Visit(now, kind, service, patience, delay, number + 1), now)
                self.return_later(now)
            self.orbit = [entry for entry in self.orbit if entry[0] > now]
        return self.visits
