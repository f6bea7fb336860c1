"""Features on an infinite state space, with a quadrature rule for the integral over x'."""

from collections.abc import Callable
from typing import Any, Self

from numpy.typing import ArrayLike, NDArray

from .._support import checks, memory
from .._support.types import Floats
from .features import Bilinear, Dense, Features


class Quadrature:
    """ψ as a function, with ∫ψ(x, a, y)·V(y)dy taken as a weighted sum over the nodes y.

    Args:
        psi: `psi(state, action, nodes)` returns an (N, d) array: ψ at each of the N nodes.
        nodes: an array of N states, which may be numbers or vectors.
        weights: N numbers. For a finite state set they are all 1.
    """

    def __init__(
        self, psi: Callable[[Any, int, Any], ArrayLike], nodes: ArrayLike, weights: ArrayLike
    ) -> None:
        checks.function("psi", psi)
        self._function: Callable[..., ArrayLike] = psi
        self._nodes = memory.read_only(checks.numeric("nodes", nodes).copy())
        if self._nodes.ndim == 0 or not self._nodes.size:
            raise ValueError(f"nodes: expected an array of states, got shape {self._nodes.shape}")
        checks.finite("nodes", self._nodes.reshape(len(self._nodes), -1), ["node", "entry"])
        self._weights = checks.floats("weights", weights).copy()
        checks.shape("weights", self._weights, self._nodes.shape[:1])
        checks.finite("weights", self._weights, ["node"])
        self._g: Floats | None = None

    @classmethod
    def bilinear(
        cls,
        f: Callable[[Any, int], ArrayLike],
        g: Callable[[Any], ArrayLike],
        nodes: ArrayLike,
        weights: ArrayLike,
    ) -> Self:
        """ψ = f(x, a) ⊗ g(x'). `f(state, action)` and `g(state)` each return a vector.

        This is much the cheaper form: no step's cost grows with the nodes times the episodes.
        """
        checks.function("f", f)
        checks.function("g", g)
        features = cls(f, nodes, weights)  # type: ignore[arg-type]
        rows = _stack("g", [g(node) for node in features._nodes], ["node", "feature"])
        features._g = features._weights[:, None] * rows
        return features

    @property
    def nodes(self) -> NDArray[Any]:
        return self._nodes

    def _at(self, state: Any, n_actions: int) -> Floats:
        """f, of shape (A, d₁); or ψ times the weights, of shape (A, N, d)."""
        actions = range(n_actions)
        if self._g is not None:
            rows = [self._function(state, a) for a in actions]
            return _stack(f"f at state {state}", rows, ["action", "feature"])
        name = f"psi at state {state}"
        rows = [self._function(state, a, self._nodes) for a in actions]
        psi = _stack(name, rows, ["action", "node", "feature"])
        checks.shape(name, psi[0], (len(self._nodes), psi.shape[2]))
        return psi * self._weights[:, None]

    def _on_nodes(self, n_actions: int) -> Features:
        """The finite feature map that the nodes have among themselves."""
        size = len(self._nodes) * self._at(self._nodes[0], n_actions).size
        memory.require(3 * size, "ψ between all pairs of nodes", "Quadrature.bilinear needs less.")
        table = [self._at(node, n_actions) for node in self._nodes]
        return Dense(table) if self._g is None else Bilinear(table, self._g)


def _stack(name: str, rows: list[ArrayLike], axes: list[str]) -> Floats:
    array = checks.floats(name, rows)
    if array.ndim != len(axes) or not array.size:
        wanted = "a vector" if len(axes) == 2 else "an (N, d) array"
        raise ValueError(f"{name}: expected {wanted}, got shape {array.shape[1:]}")
    checks.finite(name, array, axes)
    return array
