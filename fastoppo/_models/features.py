"""The known feature map ψ of a linear MDP, in which P(x' | x, a) = ψ(x, a, x')ᵀθ."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from .._support import checks, memory
from .._support.stored import revived, stored
from .._support.types import Floats
from ..kernels._lanes import LANES
from ..kernels._tiles import from_tiles, to_tiles
from . import integrals, matrices, slicing
from .spec import MAX_STATES


class Features:
    """A feature map on finitely many states."""

    _psi: Any = None  # what the kernels integrate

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
        n_states, n_actions, dimension, _ = self._sizes
        phi = np.empty((n_states, n_actions, dimension))
        work = memory.zeros((dimension * (n_actions + integrals.BUNDLES_PER_PANEL), LANES))
        integrals.integrate_slices(self._psi, h, values, work, phi.reshape(n_states, -1))
        return phi

    def __repr__(self) -> str:
        sizes = f"S={self.n_states}, A={self.n_actions}, d={self.dimension}"
        return f"<{type(self).__name__} features: {sizes}>"

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _psi=revived(state.get("_psi")))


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
        self._psi = slicing.from_array(array)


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
        self._psi = slicing.from_kernels([parts[id(kernel)] for kernel in given])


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
        tiles = to_tiles(left).reshape(-1, width, LANES)
        self._psi = integrals.Factors(tiles, right.copy())

    def _integrate(self, values: Floats, h: int) -> Floats:
        tiles = self._psi.f.reshape(-1, self.n_actions, *self._psi.f.shape[1:])
        return np.kron(from_tiles(tiles, self.n_states), values @ self._psi.g)
