"""Finite Markov chains in discrete or continuous time."""

import math
import warnings
from collections.abc import Callable, Hashable, Iterable, Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse

from impatient.chains import structure
from impatient.chains.foreign import from_frame, precision_of, require_weights, with_mended_sums
from impatient.chains.matrices import as_sparse, check_chain, generator_of, off_diagonal, row_sums
from impatient.chains.solvers.choice import MAX_STORED, Stationary, solve_irreducible, solve_rewards
from impatient.chains.solvers.spectrum import spectral_gap
from impatient.chains.solvers.transient import after_steps, after_time
from impatient.model import AccuracyWarning
from impatient.model.errors import InputError, OutOfReachError, brief, require_choice
from impatient.model.numerics.floats import Array
from impatient.model.quantities import positive, probability_vector, whole


def _labels(states: Iterable[Any]) -> Array:
    if isinstance(states, np.ndarray) and states.ndim == 1:
        return states.copy()
    items = [tuple(item.tolist()) if isinstance(item, np.ndarray) else item for item in states]
    if {type(item) for item in items} in ({int}, {float}):
        return np.array(items)
    return np.fromiter(items, dtype=object, count=len(items))


class MarkovChain:
    """A finite Markov chain.

    Parameters
    ----------
    matrix : array_like, data frame or scipy.sparse matrix, shape (n, n)
        Transition probabilities; each row sums to 1 within 1e-9, or within rounding if they are shorter floats.
        A data frame's columns are matched to its rows by label.
    states : iterable, optional
        A distinct label for each state; by default a data frame's own, or else 0 to n - 1.
        Methods take and return labels.
    continuous : bool
        Whether `matrix` is a generator, as in `from_generator`.

    Attributes
    ----------
    matrix : scipy.sparse.csr_array
    states : ndarray
    continuous : bool

    Raises
    ------
    InputError
        Naming the row and its sum, or the entry, that is wrong.

    Examples
    --------
    >>> MarkovChain([[0.9, 0.1], [0.4, 0.6]], states=["dry", "wet"]).stationary().round(3)
    array([0.8, 0.2])
    """

    def __init__(self, matrix: Any, states: Iterable[Any] | None = None, *, continuous: bool = False) -> None:
        matrix, labels = from_frame(matrix)
        states = labels if states is None else states
        self.matrix = with_mended_sums(as_sparse(matrix), precision_of(matrix), continuous)
        self.continuous = continuous
        n = self.matrix.shape[0]
        if self.matrix.shape != (n, n) or n == 0:
            raise InputError(f"matrix must be square and not empty, not {n} x {self.matrix.shape[1]}")
        self.states = np.arange(n) if states is None else _labels(states)
        if states is not None and not len(self.states) == len(self._index) == n:
            raise InputError(f"states must be {n} distinct labels, not {len(self._index)} among {len(self.states)}")
        check_chain(self.matrix, None if states is None else self.states, continuous)
        self._solved: dict[str, Stationary] = {}

    @classmethod
    def from_generator(cls, matrix: Any, states: Iterable[Any] | None = None) -> Self:
        """Return the continuous-time chain whose generator has rates off the diagonal and zero row sums."""
        return cls(matrix, states, continuous=True)

    @classmethod
    def from_networkx(cls, graph: Any, weight: str = "weight", *, continuous: bool | None = None) -> Self:
        """Return the chain whose probabilities, or rates, are a graph's edge weights.

        `continuous` defaults to the graph attribute of that name, which `to_networkx` sets.
        """
        import networkx as nx

        if not isinstance(graph, nx.Graph) or not len(graph):
            raise InputError(f"graph must be a networkx graph with at least one node, not {brief(graph)}")
        require_weights(graph, weight)
        matrix = nx.to_scipy_sparse_array(graph, weight=weight, dtype=float)
        rates = graph.graph.get("continuous", False) if continuous is None else continuous
        return cls(generator_of(matrix) if rates else matrix, list(graph), continuous=rates)

    @classmethod
    def explore(
        cls,
        start: Hashable,
        transitions: Callable[[Any], Mapping[Any, float] | Iterable[tuple[Any, float]]],
        *,
        continuous: bool = False,
        max_states: int = 1_000_000,
    ) -> Self:
        """Return the chain on the states that can be reached from `start`.

        Parameters
        ----------
        start : hashable
            The first state.
        transitions : callable
            Maps a state to its next states with their probabilities, or rates if `continuous`:
            a mapping, or pairs in which repeated states add up.
        continuous : bool
            Whether the weights are rates.
        max_states : int
            The number of states at which to give up.
        """
        states = [start]
        index = {start: 0}
        rows = []
        columns = []
        weights = []
        for row, state in enumerate(states):  # the list grows as new states are found
            moves = transitions(state)
            for target, weight in moves.items() if isinstance(moves, Mapping) else moves:
                if weight == 0:
                    continue
                if target not in index:
                    index[target] = len(states)
                    states.append(target)
                rows.append(row)
                columns.append(index[target])
                weights.append(weight)
            if len(states) > max_states:
                raise OutOfReachError(f"more than max_states={max_states:,} states can be reached; bound the model")
        matrix = sparse.csr_array((np.array(weights, dtype=float), (rows, columns)), shape=(len(states),) * 2)
        return cls(generator_of(matrix) if continuous else matrix, states, continuous=continuous)

    def to_networkx(self, weight: str = "weight") -> Any:
        """Return a directed graph with the probabilities, or the rates, as edge weights."""
        import networkx as nx

        graph = nx.DiGraph(continuous=self.continuous)
        graph.add_nodes_from(self.states.tolist())
        edges = (self._rates if self.continuous else self.matrix).tocoo()
        sources = self.states[edges.row].tolist()
        targets = self.states[edges.col].tolist()
        graph.add_weighted_edges_from(zip(sources, targets, edges.data.tolist()), weight=weight)
        return graph

    def __len__(self) -> int:
        return len(self.states)

    def __repr__(self) -> str:
        time = "continuous" if self.continuous else "discrete"
        return f"<MarkovChain: {len(self):,} states, {self.matrix.nnz:,} entries, {time} time>"

    @cached_property
    def _index(self) -> dict[Any, int]:
        return {label: position for position, label in enumerate(self.states.tolist())}

    @cached_property
    def _rates(self) -> sparse.csr_array:
        return off_diagonal(self.matrix)

    @cached_property
    def _classes(self) -> structure.Classes:
        return structure.classes(self._rates)

    def _labelled(self, wanted: Array) -> list[list[Any]]:
        return [self.states[members].tolist() for members in self._classes.members(wanted)]

    def _is_state(self, label: Any) -> bool:
        return isinstance(label, Hashable) and label in self._index

    def _mask(self, name: str, labels: Any) -> Array:
        single = self._is_state(labels) or isinstance(labels, str) or not isinstance(labels, Iterable)
        mask = np.zeros(len(self), dtype=bool)
        for label in [labels] if single else labels:
            if not self._is_state(label):
                raise InputError(f"{name}: {brief(label)} is not a state; they begin {self.states[:8].tolist()}")
            mask[self._index[label]] = True
        return mask

    @property
    def communicating_classes(self) -> list[list[Any]]:
        """The sets of states that lead to each other."""
        return self._labelled(np.ones_like(self._classes.is_closed))

    @property
    def recurrent_classes(self) -> list[list[Any]]:
        """The communicating classes that the chain cannot leave."""
        return self._labelled(self._classes.is_closed)

    @property
    def transient_classes(self) -> list[list[Any]]:
        """The communicating classes that the chain leaves for good."""
        return self._labelled(~self._classes.is_closed)

    @property
    def is_irreducible(self) -> bool:
        """Whether every state leads to every other."""
        return len(self._classes.is_closed) == 1

    @cached_property
    def period(self) -> int:
        """The period; with several recurrent classes the least common multiple. 1 in continuous time."""
        if self.continuous:
            return 1
        return structure.period(self.matrix, np.array([members[0] for members in self._classes.recurrent]))

    def _solve_class(self, members: Array, method: str) -> Stationary:
        if len(members) == len(self):
            return solve_irreducible(self._rates, method)
        found = solve_irreducible(self._rates[members][:, members], method)
        vector = np.zeros(len(self))
        vector[members] = found.vector
        return Stationary(vector, found.method, found.residual, found.iterations)

    def solve(self, method: str = "auto") -> Stationary:
        """Return the stationary vector with the method used, the residual and the iteration count.

        Parameters
        ----------
        method : {"auto", "direct", "iterative"}
            ``auto`` is direct unless the chain is too large to factor.

        Raises
        ------
        InputError
            If there are several recurrent classes.
        """
        require_choice("method", method, ["auto", "direct", "iterative"])
        if (count := int(self._classes.is_closed.sum())) > 1:
            raise InputError(
                f"the chain has {count} recurrent classes, so its stationary vector is not unique; "
                "stationary_vectors() returns one for each class"
            )
        if method not in self._solved:
            self._solved[method] = self._solve_class(self._classes.recurrent[0], method)
        return self._solved[method]

    def stationary(self, method: str = "auto") -> Array:
        """Return the stationary probabilities, in the order of `states`.

        See Also
        --------
        solve : The same with the residual; it describes `method`.
        stationary_vectors : For several recurrent classes.
        """
        return self.solve(method).vector.copy()

    def stationary_vectors(self) -> Array:
        """Return one stationary vector per recurrent class, as the rows of an array."""
        closed = self._classes.recurrent
        if len(closed) * len(self) > MAX_STORED:
            raise OutOfReachError(f"{len(closed):,} stationary vectors of {len(self):,} states do not fit in memory")
        return np.array([self._solve_class(members, "auto").vector for members in closed])

    def _leads_to(self, goal: Array, barred: Array) -> Array:
        open_rates = sparse.diags_array((~barred).astype(float)) @ self._rates
        open_rates.eliminate_zeros()
        return np.isfinite(structure.distances(open_rates.T.tocsr(), np.flatnonzero(goal)))

    def _rewards(self, inside: Array, reward: Array) -> Array:
        rows = self._rates[np.flatnonzero(inside)]
        leak = row_sums(rows[:, np.flatnonzero(~inside)])
        return solve_rewards(rows[:, np.flatnonzero(inside)], leak, reward[inside])

    def hitting_probabilities(self, targets: Any, avoid: Any = None) -> Array:
        """Return, from each state, the probability of reaching `targets` before `avoid`.

        Each is a state or a list of states. A target counts as reached at time 0.
        """
        goal = self._mask("targets", targets)
        barred = self._mask("avoid", [] if avoid is None else avoid) & ~goal
        possible = self._leads_to(goal, barred)
        doubtful = possible & self._leads_to(~possible, goal)
        values = np.where(possible & ~doubtful, 1.0, 0.0)
        values[doubtful] = np.minimum(self._rewards(doubtful, self._rates @ values), 1)
        return values

    def mean_hitting_times(self, targets: Any) -> Array:
        """Return, from each state, the mean steps or time to reach `targets`; inf if it may never happen."""
        goal = self._mask("targets", targets)
        doubtful = self._leads_to(~self._leads_to(goal, goal), goal)
        values = np.where(doubtful, np.inf, 0.0)
        values[~doubtful & ~goal] = self._rewards(~doubtful & ~goal, np.ones(len(self)))
        return values

    def distribution(self, start: Any, time: float) -> Array:
        """Return the law after `time`, a number of steps in discrete time.

        `start` is a state, or a list or array with a probability for each state.
        """
        if isinstance(start, list | np.ndarray):
            law = probability_vector("start", start)
            if len(law) != len(self):
                raise InputError(f"start has {len(law)} probabilities, but the chain has {len(self)} states")
        else:
            law = self._mask("start", [start]).astype(float)
        if self.continuous:
            return after_time(self.matrix, law, positive("time", time, zero=True))
        return after_steps(self.matrix, law, whole("time", time, 0))

    @cached_property
    def spectral_gap(self) -> float:
        """One minus the second largest modulus of an eigenvalue; in continuous time, the slowest decay rate.

        Where rounding hides the eigenvalue, it is NaN, with an `AccuracyWarning`.
        """
        if self._classes.is_closed.sum() > 1 or self.period > 1:
            return 0.0
        gap = spectral_gap(self.matrix, self._classes, self.continuous)
        if math.isnan(gap):
            text = "the spectral gap is not resolved: the eigenvalues are too crowded, or too sensitive to rounding"
            warnings.warn(text, AccuracyWarning, stacklevel=3)
        return gap


def own_chain(matrix: Any, states: Iterable[Any] | None = None) -> MarkovChain:
    """Return a chain that this package built. A fault in its matrix is not the user's, and must not look so."""
    try:
        return MarkovChain(matrix, states)
    except InputError as error:
        raise RuntimeError(f"internal error in impatient; please report it with the queue: {error}") from None


def long_run_from_first(chain: MarkovChain) -> Array:
    """Return the long-run law of a chain that starts in its first state."""
    closed = chain.recurrent_classes
    if len(closed) == 1:
        return chain.stationary("direct")
    absorption = [chain.hitting_probabilities(members)[0] for members in closed]
    return absorption @ chain.stationary_vectors()
