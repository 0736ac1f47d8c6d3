"""Exact answers for M/D/c and for M/G/1 with a room, by other ways than the package's."""

from itertools import pairwise

import mpmath as mp
import numpy as np
from scipy import integrate, linalg, special


def mdc_by_roots(rho, servers):
    """Return p_no_wait and the mean wait of M/D/c with a service of 1, from Crommelin's roots inside the circle."""
    with mp.workdps(60):
        rho = mp.mpf(rho)
        turns = (mp.expjpi(mp.mpf(2 * k) / servers) for k in range(1, servers))
        roots = [-mp.lambertw(-rho * mp.exp(-rho) * turn) / rho for turn in turns]
        offered = rho * servers
        free = (servers - offered) / mp.fprod(1 - root for root in roots)
        waiting = mp.fsum(1 / (1 - root) for root in roots) + (offered**2 - servers * (servers - 1)) / (
            2 * (servers - offered)
        )
        return float(mp.re(free)), float(mp.re(waiting / offered))


def blocking_by_digits(exactly, rho, room, digits=120):
    """Return the blocking and the mean wait in gaps, by the recursion that subtracts. `exactly(k)` is P(A = k)."""
    with mp.workdps(digits):
        a = [exactly(k) for k in range(room + 1)]
        left = [mp.mpf(1)]
        for j in range(room):
            left.append((left[j] - left[0] * a[j] - mp.fsum(left[i] * a[j - i + 1] for i in range(1, j + 1))) / a[0])
        total = mp.fsum(left)
        admitted = 1 / (left[0] / total + rho())
        waiting = admitted * mp.fsum(j * share for j, share in enumerate(left[1:])) / total + room * (1 - admitted)
        return float(1 - admitted), float(waiting)


def phase_type_tails(queue, times):
    """Return the tails of the admitted's wait and of the workload in M/PH/1 with a room, from its generator."""
    alpha, moves = queue.service.phases()
    levels = queue.room + 1
    work = np.kron(np.eye(levels), moves) + np.kron(np.eye(levels, k=-1), np.outer(-moves.sum(axis=1), alpha))
    rates = linalg.block_diag(0.0, work + queue.arrival_rate * np.eye(len(work), k=len(alpha)))
    rates[0, 1 : 1 + len(alpha)] = queue.arrival_rate * alpha
    rates[1 : 1 + len(alpha), 0] = -moves.sum(axis=1)
    rates -= np.diag(rates.sum(axis=1))
    rates[:, 0] = 1
    law = np.linalg.solve(rates.T, np.eye(len(rates))[0])
    lasts = np.array([linalg.expm(work * time).sum(axis=1) for time in times])
    admitted = law[: -len(alpha)]
    return lasts[:, : -len(alpha)] @ admitted[1:] / admitted.sum(), lasts @ law[1:]


def two_place_tail(queue, time):
    """Return the tail of the admitted's wait with a room of 2 and a service of a few values, by direct sums."""
    values, masses = queue.service.atoms
    means = queue.arrival_rate * values
    none = masses @ np.exp(-means)
    more = masses @ special.gammainc(2, means)
    alone = none / (none + more)

    def arrives(count, limits):
        return special.gammainc(count, queue.arrival_rate * np.clip(limits, 0, values[:, None]))

    first = masses @ arrives(1, values[:, None] - time)[:, 0]
    limits = values[:, None] + values - time
    return alone * first + masses @ (alone * arrives(2, limits) + (1 - alone) * arrives(1, limits)) @ masses


def one_place_tail(queue, time):
    """Return the same with a room of 1 and any service: the first arrival comes over `time` before a service ends."""
    rate = queue.arrival_rate
    edges = np.append(0, np.geomspace(1e-6 * min(1 / rate, queue.service.mean), 40 / rate, 30))
    ends = np.array(queue.service.support) - time
    edges = np.union1d(edges, ends[(ends > 0) & (ends < edges[-1])])

    def density(u):
        return rate * np.exp(-rate * u) * queue.service.sf(u + time)

    return sum(integrate.quad(density, a, b, epsabs=1e-13)[0] for a, b in pairwise(edges))
