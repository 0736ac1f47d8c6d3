"""The chain of the number waiting, the arrival phase and the servers' state, for an exponential patience or none.

As for the levels with a free server, let U_j be the arrival's memory and the servers' state when an arrival first
raises the number waiting to j + 1. Let V_j be the same for a return to j from a completion there. With S, s and R for
the arrivals,

    M_j = -(S (+) T) + j theta (I - U_(j-1) R) - D V_j R,          M_j U_j = s x I.

V_j is A U_(j-1), unless the next customer brings no work and the server looks further. At the last place an arrival
changes only the phase, which closes the chain. A pass downward then gives each level from what falls into it.
"""

import math

import numpy as np
from scipy.linalg import lu_factor, lu_solve

from impatient.discretize.rooms.line import Occupancy
from impatient.discretize.servers.expansion.free_levels import Chain, FreeLevels, keep_mass, restarted
from impatient.discretize.servers.expansion.galerkin import fixed_point
from impatient.model.numerics.floats import Array


class _LevelFactors:
    """The factors of the levels with all servers busy. A state is an arrival phase and then a state of the servers."""

    def __init__(self, chain: Chain, free: FreeLevels, theta: float, places: int) -> None:
        arrival = chain.arrival
        servers = chain.blocks.servers
        moves = chain.blocks.moves(servers)
        same_servers = np.eye(len(moves))
        self._theta = theta
        self._arrival = arrival
        self._phases = arrival.phases
        self._completions = chain.blocks.completions(servers)
        self._admissions = chain.p_brings_work * chain.blocks.admissions(servers - 1)
        self._p_no_work = 1 - chain.p_brings_work
        self._returns = [free.entry]
        self._factors = []

        within = -np.kron(arrival.hidden, same_servers) - np.kron(np.eye(self._phases), moves)
        arrivals = np.kron(arrival.exits, same_servers)
        each_memory = np.ones(arrival.memories)
        passage = np.zeros(arrivals.shape)
        for waiting in range(places + 1):
            comes_back = waiting * theta * passage + self._by_phase(self._completions, self._returns[-1])
            matrix = within + waiting * theta * np.eye(len(within)) - restarted(comes_back, arrival)
            if waiting == places:
                break
            self._factors.append(lu_factor(matrix, check_finite=False))
            passage = keep_mass(lu_solve(self._factors[-1], arrivals, check_finite=False), arrival.mass, each_memory)
            returns = self._by_phase(self._admissions, passage)
            if self._p_no_work:
                returns += self._p_no_work * restarted(self._returns[-1], arrival) @ passage
            self._returns.append(returns)

        self._top = fixed_point(matrix - restarted(arrivals, arrival), arrival.mass)

    def _by_phase(self, block: Array, matrix: Array) -> Array:
        """Return (I x block) times a matrix."""
        return (block @ matrix.reshape(self._phases, block.shape[1], -1)).reshape(-1, matrix.shape[1])

    def descend(self) -> tuple[Array, Array, Array]:
        """Return each level's vector, the logarithms of their scales, and the flux that frees a server at level 0's."""
        level = self._top.reshape(self._phases, -1)
        vacant = level @ self._completions
        levels = [level]
        logs = [0.0]
        for waiting in range(len(self._factors), 0, -1):
            inflow = waiting * self._theta * level + vacant @ self._admissions
            passed_on = self._p_no_work * vacant
            comes_back = passed_on.reshape(1, -1) @ self._returns[waiting - 1]
            inflow += restarted(comes_back, self._arrival).reshape(level.shape)
            level = lu_solve(self._factors[waiting - 1], inflow.ravel(), 1, check_finite=False).reshape(level.shape)
            size = np.abs(level).max()
            level = level / size
            vacant = level @ self._completions + passed_on / size
            levels.append(level)
            logs.append(logs[-1] + math.log(size))
        return np.array(levels[::-1]), np.array(logs[::-1]) - logs[-1], vacant.ravel()


def _normalised(free: float, log_unit: float, waiting: Array, logs: Array) -> Occupancy:
    highest = max(log_unit, logs.max())
    free = free * math.exp(log_unit - highest)
    waiting = waiting * np.exp(logs - highest)[:, None]
    total = free + waiting[:, 0].sum()
    return Occupancy(float(free / total), waiting / total)


def solve_levels(chain: Chain, free: FreeLevels, theta: float, places: int) -> tuple[Occupancy, Occupancy, float]:
    """Return what arrivals find, the same over time, and the share of time at the lowest number busy."""
    levels, logs, freeing = _LevelFactors(chain, free, theta, places).descend()
    seen = _normalised(float(freeing @ free.arrivals), free.log_unit, chain.arrival.rates @ levels, logs)
    over_time = _normalised(float(freeing @ free.time), free.log_unit, chain.arrival.mass @ levels, logs)
    return seen, over_time, abs(float(freeing @ free.time_at_lowest / (freeing @ free.time)))
