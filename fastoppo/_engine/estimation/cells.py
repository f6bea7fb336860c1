"""Censored observations as arrays, and the most likely probabilities under a Dirichlet prior."""

from typing import NamedTuple

import numpy as np

from ..._support.types import Floats, Integers

_MOST_STEPS = 200  # of Newton's method, which takes about ten
_SETTLED = 1e-10  # what a further step would add to the log-likelihood
_HALVINGS = 30


class Cells(NamedTuple):
    """A cell is a set of events that a step could not tell apart. It was *seen* if it came true,
    and *offered* if it could have. The cells of several events are padded to one number m."""

    seen_alone: Floats  # (laws, E), of the cells of one event
    offered_alone: Floats
    members: Floats  # (laws, m, E): 1 at a cell's events
    seen: Floats  # (laws, m)
    offered: Floats

    @classmethod
    def of(cls, rows: Integers, counts: Floats, shape: tuple[int, int]) -> "Cells":
        """From rows of a law and a bit for each event, and how often each was seen and offered."""
        words, laws = rows[:, 1:].astype("<u4", order="C"), rows[:, 0].astype(np.int64)
        bits = np.unpackbits(words.view(np.uint8), axis=1, count=shape[1], bitorder="little")
        single, alone = bits.sum(axis=1) == 1, np.zeros((2, *shape))
        alone[:, laws[single], bits[single].argmax(axis=1)] = counts[single].T
        others = np.flatnonzero(~single)
        others = others[np.argsort(laws[others], kind="stable")]
        ranks = np.arange(len(others)) - np.searchsorted(laws[others], laws[others])
        members = np.ones((shape[0], ranks.max(initial=0) + 1, shape[1]))
        several = np.zeros((2, *members.shape[:2]))
        members[laws[others], ranks] = bits[others]
        several[:, laws[others], ranks] = counts[others].T
        return cls(alone[0], alone[1], members, several[0], several[1])

    @property
    def steps(self) -> Floats:
        return self.seen_alone.sum(axis=1) + self.seen.sum(axis=1)

    def masses(self, theta: Floats) -> Floats:
        """The (laws, m) sums of (laws, E) numbers over each cell of several events."""
        return np.einsum("lme,le->lm", self.members, theta)

    def log_likelihood(self, theta: Floats, prior: Floats) -> Floats:
        """Of each law, with `prior` as further observations of single events."""
        alone = ((self.seen_alone + prior) * np.log(theta)).sum(axis=1)
        return alone + (self.seen * np.log(self.masses(theta))).sum(axis=1)

    def most_likely(self, prior: Floats) -> Floats:
        """The (laws, E) θ with the greatest `log_likelihood`, by Newton's method.

        EM alone would need about as many rounds as there are censored steps for each plain one.
        """
        alone, total = self.seen_alone + prior, (self.steps + prior.sum(axis=1))[:, None]
        theta = alone / alone.sum(axis=1, keepdims=True)
        for _ in range(_MOST_STEPS if self.seen.any() else 0):
            theta = (alone + self._shared(theta)[1]) / total  # a round of EM
            shares, shared = self._shared(theta)
            # The gradient and the Hessian, for relative changes of θ. The added curvature keeps a
            # falling probability above 0.
            gradient = alone + shared - total * theta
            curvature = alone + np.maximum(-gradient, 0)
            step = solve(curvature, np.sqrt(self.seen)[..., None] * shares, gradient[..., None])[
                ..., 0
            ]
            unsettled = (gradient * step).sum(axis=1) > _SETTLED
            if not unsettled.any():
                break
            step *= unsettled[:, None] / np.maximum(-step.min(axis=1, keepdims=True) / 0.99, 1)
            before = self.log_likelihood(theta, prior) - 1e-13 * total[:, 0]
            for _ in range(_HALVINGS):
                trial = theta * (1 + step)
                trial /= trial.sum(axis=1, keepdims=True)
                if not (worse := self.log_likelihood(trial, prior) < before).any():
                    break
                step[worse] /= 2
            theta = np.where(worse[:, None], theta, trial)
        return theta

    def information(self, theta: Floats, mass: Floats) -> tuple[Floats, Floats]:
        """Λ = mass·diag(1/θ) + Σ 1_c·1_cᵀ/θ(c), over the cells c of each step, as `solve` takes it.

        This is line 12 of Algorithm 1, with Fisher's weights.
        """
        weights = np.sqrt(self.offered / self.masses(theta))
        return (mass[:, None] + self.offered_alone) / theta, weights[..., None] * self.members

    def _shared(self, theta: Floats) -> tuple[Floats, Floats]:
        """Each event's share of each cell, and of all censored observations."""
        shares = self.members * theta[:, None] / self.masses(theta)[..., None]
        return shares, np.einsum("lm,lme->le", self.seen, shares)


def solve(diagonal: Floats, rows: Floats, right: Floats | None = None) -> Floats:
    """(diag(d) + RᵀR)⁻¹·right for each law, or that inverse itself. With m rows, Woodbury's
    identity takes m·E products for each column, and not E²."""
    (_, m, n), scales = rows.shape, 1 / np.sqrt(diagonal)[..., None]
    rows = rows * scales.swapaxes(1, 2)
    right, columns = scales * (np.eye(n) if right is None else right), rows.swapaxes(1, 2)
    if m >= n:
        return scales * np.linalg.solve(np.eye(n) + columns @ rows, right)
    return scales * (right - columns @ np.linalg.solve(np.eye(m) + rows @ columns, rows @ right))
