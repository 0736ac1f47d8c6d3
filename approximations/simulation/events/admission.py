"""The decision on arrival, under a rule by which nobody waits in vain.

With priorities the wait is not known on arrival. So a customer goes by the wait that they would have if nobody else
came, and once admitted they stay, whoever overtakes them. With one line that is the true wait.

That wait comes from a *plan*: the heap of the servers once all who are ahead have begun their services. A line's plan
is exact until somebody joins a line before it, or a server finds it empty. After that it is still a lower bound, which
is enough to turn many away. A new plan takes time in proportion to the servers and to those who are ahead.
"""

import math
from collections import deque
from heapq import heapreplace
from itertools import chain

from impatient.approximations.simulation.events.table import Discipline, OpenTable


class Admission:
    """The plans of the lines. They are made when they are needed."""

    def __init__(self, discipline: Discipline, table: OpenTable, servers: list[float], lines: list[deque[int]]) -> None:
        self._table = table
        self._servers = servers
        self._line_of = discipline.line_of.tolist()
        self._ahead = [lines[: line + 1] for line in range(len(lines))]
        self._plans = [[-math.inf] for _ in lines]
        self._is_exact = [False] * len(lines)

    def _new_plan(self, line: int) -> list[float]:
        services = self._table.services
        deadlines = self._table.deadlines
        turned_away = -math.inf
        plan = self._servers.copy()
        for row in chain(*self._ahead[line]):
            if deadlines[row] > turned_away:
                heapreplace(plan, plan[0] + services[row])
        return plan

    def decide(self, row: int, kind: int) -> bool:
        """Admit an attempt that must wait, for good, or turn it away, and return whether it was admitted."""
        table = self._table
        is_exact = self._is_exact
        line = self._line_of[kind]
        is_first = not any(self._ahead[line])
        plan = self._servers if is_first else self._plans[line]
        if not (is_first or is_exact[line]) and plan[0] <= table.deadlines[row]:
            plan = self._plans[line] = self._new_plan(line)
            is_exact[line] = True
        is_admitted = plan[0] <= table.deadlines[row]
        if is_admitted:
            table.patience[row] = table.deadlines[row] = math.inf
            if not is_first:
                heapreplace(plan, plan[0] + table.services[row])
        else:
            table.turn_away(row)
        if is_first or is_admitted:
            for outdated in range(line if is_first else line + 1, len(is_exact)):
                is_exact[outdated] = False
        return is_admitted
