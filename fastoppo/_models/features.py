"""The known feature map ψ of a linear MDP, in which P(x' | x, a) = ψ(x, a, x')ᵀθ."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from .._core import matrices
from .._core.spec import MAX_STATES
from .._core.transitions import Transitions
from .._support import checks, memory
from .._support import stored as reading
from .._support.stored import State, stored
from .._support.types import Floats, Integers
from ..kernels import feature_integral


class Group(NamedTuple):
    """Neighbouring features that have their nonzeros in the same places, so that V is gathered
    once for all of them. The arrays are those of `feature_integral`."""

    starts: Integers  # (1 or H, S·A + 1) int64
    successors: Integers  # int32
    weights: Floats  # (nonzeros, features)


class Features:
    """A feature map on finitely many states."""

    _groups: list[Group]

    def __init__(self, n_states: int, n_actions: int, dimension: int, steps: int = 1) -> None:
        self._sizes = n_states, n_actions, dimension, steps

    @property
    def n_states(self) -> int:
        return self._sizes[0]

    @property
    def n_actions(self) -> int:
        return self._sizes[1]

    @property
    def dimension(self) -> int:
        """The paper's d."""
        return self._sizes[2]

    @property
    def steps(self) -> int:
        """H if ψ differs between steps, and else 1."""
        return self._sizes[3]

    def integrate(self, v: ArrayLike, h: int = 0) -> Floats:
        """φ(x, a) = Σ ψ(x, a, x')·v(x'), of shape (S, A, d). `h` picks among stepwise kernels."""
        n_states, n_actions, dimension, steps = self._sizes
        values = checks.floats("v", v).copy()
        checks.shape("v", values, (n_states,))
        checks.finite("v", values, ["state"])
        h = checks.integer("h", h, 0, steps - 1 if steps > 1 else np.inf)
        memory.require(n_states * n_actions * dimension, "An (S, A, d) array", "Agents need none.")
        return self._integrate(values, h)

    def _integrate(self, values: Floats, h: int) -> Floats:
        n_states, n_actions, _, _ = self._sizes
        parts = [feature_integral(s[h % len(s)], to, psi, values) for s, to, psi in self._groups]
        return (np.hstack(parts) if len(parts) > 1 else parts[0]).reshape(n_states, n_actions, -1)

    def _weighted(self, theta: Floats, h: int) -> sp.csr_array:
        """ψᵀθ, as a sparse (S·A, S) matrix."""
        total = sp.csr_array((self.n_states * self.n_actions, self.n_states))
        for starts, successors, weights in self._groups:
            own, theta = np.split(theta, [weights.shape[1]])
            total += Transitions(starts, successors, weights @ own).matrix(h, self.n_states)
        return total

    @property
    def _theta_norm(self) -> float:
        """The bound on ‖θ‖ that the confidence sets assume: the paper's √d."""
        return float(np.sqrt(self.dimension))

    def _largest_square(self) -> float:
        """Roughly the largest ‖φ‖² for values of at most 1."""
        total = 0.0
        for _, _, weights in self._groups:
            extreme = max(weights.max(initial=0), -weights.min(initial=0))
            total += weights.shape[1] * float(extreme) * float(extreme)
        return total

    def __repr__(self) -> str:
        sizes = f"S={self.n_states}, A={self.n_actions}, d={self.dimension}"
        return f"<{type(self).__name__} features: {sizes}>"

    def __getstate__(self) -> State:
        groups = tuple(group._asdict() for group in self._groups)
        return {"n_states": self.n_states, "n_actions": self.n_actions, "groups": groups}

    def __setstate__(self, state: State) -> None:
        n_states = checks.integer("n_states", state["n_states"], high=MAX_STATES)
        n_actions = checks.integer("n_actions", state["n_actions"])
        steps, self._groups = checks.integer("steps", len(state["groups"][0]["starts"])), []
        for group in state["groups"]:
            successors = reading.integers(group, "successors", None, high=n_states - 1)
            entries, rows = len(successors), n_states * n_actions
            starts = reading.row_starts(group, "starts", entries, steps, rows + 1)
            weights = reading.floats(group, "weights", entries, None)
            checks.integer("features in a group", weights.shape[1])
            self._groups.append(Group(starts, successors.astype(np.int32, order="C"), weights))
        dimension = sum(group.weights.shape[1] for group in self._groups)
        Features.__init__(self, n_states, n_actions, dimension, steps)


@stored("Dense")
class Dense(Features):
    """ψ as an array of shape (S, A, S, d)."""

    def __init__(self, psi: ArrayLike) -> None:
        array = checks.floats("psi", psi)
        if array.ndim != 4 or array.shape[0] != array.shape[2] or not array.size:
            raise ValueError(f"psi: expected shape (S, A, S, d), got {array.shape}")
        checks.finite("psi", array, ["state", "action", "next state", "feature"])
        n_states, n_actions, _, dimension = array.shape
        super().__init__(n_states, n_actions, dimension)
        rows = array.reshape(-1, n_states, dimension)
        used = np.asarray(rows.any(axis=2))
        self._groups = [_group([sp.csr_array(used)], rows[used])]


@stored("Mixture")
class Mixture(Features):
    """ψ as d base kernels, each in any form that `MDP` takes for `transitions`.

    The kernels need not be probabilities, so any sparse ψ fits. An integral takes time in
    proportion to the nonzeros, and least if neighbouring kernels have theirs in the same places.
    """

    def __init__(self, kernels: Iterable[Any]) -> None:
        if sp.issparse(kernels) or not isinstance(kernels, Iterable):
            raise TypeError(f"kernels: expected a list of kernels, got {type(kernels).__name__}")
        given = list(kernels)
        if not given:
            raise ValueError("kernels: expected at least one kernel")
        parts: dict[int, list[sp.csr_array]] = {}  # a kernel listed twice is read once
        for i, kernel in enumerate(given):
            if id(kernel) not in parts:
                parts[id(kernel)] = _read_kernel(f"kernels[{i}]", kernel, parts.get(id(given[0])))
        lengths = sorted({1, *map(len, parts.values())})
        if len(lengths) > 2:
            raise ValueError(f"kernels: one has {lengths[1]} steps, and another {lengths[2]}")
        steps = lengths[-1]
        parts = {key: layers * (steps // len(layers)) for key, layers in parts.items()}
        super().__init__(*matrices.sizes(parts[id(given[0])][0]), len(given), steps)
        runs: list[list[list[sp.csr_array]]] = []
        for layers in (parts[id(kernel)] for kernel in given):
            if not runs or not _same_pattern(runs[-1][0], layers):
                runs.append([])
            runs[-1].append(layers)
        memory.require(sum(m.nnz for run in runs for k in run for m in k), "The features")
        self._groups = [_group(run[0], _weights(run)) for run in runs]

    @cached_property
    def _theta_norm(self) -> float:
        """If every kernel is a distribution, θ is taken to be the weights of a mixture."""
        if all(group.weights.min(initial=0) >= 0 for group in self._groups):
            sums = (self._integrate(np.ones(self.n_states), h) for h in range(self._sizes[3]))
            if all(np.isin(total.round(6), (0, 1)).all() for total in sums):
                return 1.0
        return super()._theta_norm


def _same_pattern(one: list[sp.csr_array], other: list[sp.csr_array]) -> bool:
    return one is other or all(
        np.array_equal(a.indptr, b.indptr) and np.array_equal(a.indices, b.indices)
        for a, b in zip(one, other, strict=True)
    )


def _weights(kernels: list[list[sp.csr_array]]) -> Floats:
    weights = memory.zeros((sum(matrix.nnz for matrix in kernels[0]), len(kernels)))
    for i, layers in enumerate(kernels):
        weights[:, i] = np.concatenate([matrix.data for matrix in layers])
    return weights


def _group(pattern: list[sp.csr_array], weights: Floats) -> Group:
    return Group(*Transitions.stack(pattern, None)[:2], weights)


def _read_kernel(name: str, kernel: Any, first: list[sp.csr_array] | None) -> list[sp.csr_array]:
    layers = matrices.read_layers(name, kernel)[0]
    checks.shape(f"{name}, as (S*A, S)", layers[0], (first or layers)[0].shape)
    for matrix in layers:
        matrices.check_finite(name, matrix)
    return layers


@stored("Canonical")
class Canonical(Features):
    """The tabular features: ψ(x, a, x') is the unit vector (x·A + a)·S + x', and d = S²A."""

    def __init__(self, n_states: int, n_actions: int) -> None:
        n_states = checks.integer("n_states", n_states, high=MAX_STATES)
        n_actions = checks.integer("n_actions", n_actions)
        super().__init__(n_states, n_actions, n_states**2 * n_actions)

    def _integrate(self, values: Floats, h: int) -> Floats:
        pairs = np.eye(self.n_states * self.n_actions)
        return (pairs[..., None] * values).reshape(self.n_states, self.n_actions, -1)

    @property
    def _theta_norm(self) -> float:
        """Of one pair's block, which is a regression of its own."""
        return 1.0

    def _largest_square(self) -> float:
        return 1.0

    def __getstate__(self) -> State:
        return {"n_states": self.n_states, "n_actions": self.n_actions}

    def __setstate__(self, state: State) -> None:
        Canonical.__init__(self, **state)


@stored("Bilinear")
class Bilinear(Features):
    """ψ(x, a, x') = f(x, a) ⊗ g(x'), the matrix model of Yang and Wang.

    `f` has shape (S, A, d₁) and `g` has shape (S, d₂), so d = d₁·d₂.
    """

    def __init__(self, f: ArrayLike, g: ArrayLike) -> None:
        left, right = checks.floats("f", f), checks.floats("g", g)
        if left.ndim != 3 or not left.size:
            raise ValueError(f"f: expected shape (S, A, d1), got {left.shape}")
        n_states, n_actions, width = left.shape
        if right.ndim != 2 or len(right) != n_states or not right.size:
            raise ValueError(f"g: expected shape ({n_states}, d2), got {right.shape}")
        checks.finite("f", left, ["state", "action", "feature"])
        checks.finite("g", right, ["state", "feature"])
        super().__init__(n_states, n_actions, width * right.shape[1])
        self._f, self._g = left.copy(), right.copy()

    def _integrate(self, values: Floats, h: int) -> Floats:
        return np.asarray(np.kron(self._f, values @ self._g), np.float64)

    def _largest_square(self) -> float:
        extreme = float(np.abs(self._f).max()) * float(np.abs(self._g).max())
        return extreme * extreme

    def __getstate__(self) -> State:
        return {"f": self._f, "g": self._g}

    def __setstate__(self, state: State) -> None:
        Bilinear.__init__(self, **state)
