"""The estimate of each law's probabilities, with or without a family.

Each law has a Dirichlet prior. Without a family, that has the mass λ, spread evenly. A family adds
its fitted distribution, with a mass that falls as the data stray from it.
"""

import math
from enum import Enum
from typing import Any, NamedTuple

import numpy as np

from ..._support import checks, stored
from ..._support.stored import State
from ..._support.types import Booleans, Floats
from .. import defaults
from .cells import Cells, solve
from .families import FLOOR, Family

_MOST_STEPS = 50  # of Fisher scoring
_SETTLED = 1e-3  # what a further step would add to the log-likelihood, twice
_HALVINGS = 12
_UNEXPLAINED = 0.1  # the share of the data at which a fit has next to no probability, if it is poor
_UNSETTLED = 0.5  # like _SETTLED, at the end of a fit that has not converged
_LEAST_INFORMATION = 0.1  # the data's share of it in any direction, if parameters are identified
_COLLINEAR = 1e-6  # an eigenvalue of the information's correlation matrix that counts as 0


class Fault(Enum):
    """Why a family's parameters cannot be trusted."""

    POOR = (
        "the best fit found calls much of the data impossible; try other first guesses, or another "
        "family"
    )
    UNSETTLED = "the fit did not converge, or stopped on a boundary; try other first guesses"
    COLLINEAR = (
        "the parameters are not identified, or lie on the boundary of the family, as a negative "
        "binomial's do for data that are not overdispersed; use a simpler family"
    )
    UNINFORMED = (
        "the data do not identify the parameters, so they follow the first guess and the range of "
        "`events`. That happens when the data are few or censored, as when every day sold out"
    )


class Fit(NamedTuple):
    """A family at its most likely parameters."""

    parameters: Floats  # (groups, d)
    centre: Floats  # (laws, E)
    jacobian: Floats  # (laws, E, d)


class Estimate(NamedTuple):
    cells: Cells
    theta: Floats  # (laws, E)
    mass: Floats  # (laws,) of the prior
    fit: Fit | None = None
    factors: Floats | None = None  # (laws, d, E): F^(−1/2)·Jᵀ, times the family's share in θ

    def covariances(self) -> Floats:
        """Λ⁻¹ for each law: (E, E). With a family it is diag(f₀) − f₁f₁ᵀ + Σ fⱼfⱼᵀ, as the rows f.

        That form counts only the most frequent censored cell, so it errs on the wide side.
        """
        diagonal, rows = self.cells.information(self.theta, self.mass)
        if self.factors is None:
            return solve(diagonal, rows)
        row = rows[np.arange(len(rows)), self.cells.offered.argmax(axis=1)]
        shrink = row / diagonal / np.sqrt(1 + (row * row / diagonal).sum(axis=1, keepdims=True))
        return np.concatenate([1 / diagonal[:, None], shrink[:, None], self.factors], axis=1)

    def variance(self, gradient: Floats, shared: bool) -> float:
        """Of the sum of gradient·θ over the laws, by the delta method."""
        gradient = gradient - (gradient * self.theta).sum(axis=1, keepdims=True)
        solved = solve(*self.cells.information(self.theta, self.mass), gradient[..., None])
        total = float((gradient * solved[..., 0]).sum())
        if self.factors is not None:
            slopes = np.einsum("lde,le->ld", self.factors, gradient)
            total += float(((slopes.sum(axis=0) if shared else slopes) ** 2).sum())
        return max(total, 0)

    def squared_margin(self, gradient: Floats, shared: bool) -> float:
        """The square of a safety margin for the sum of gradient·θ: 2σ²·ln⁺(ρ/E).

        σ² is the sum's variance, which censoring has raised by the factor ρ. The logarithm is that
        of MOSS (Audibert and Bubeck, 2009), with the E events as arms. Its use here is our own
        heuristic.
        """
        steps = np.broadcast_to(self.cells.steps[:, None], self.theta.shape)
        plain = self.cells._replace(offered_alone=steps, offered=0 * self.cells.offered)
        variance = self.variance(gradient, shared)
        allowed = self.theta.shape[1] * self._replace(cells=plain).variance(gradient, shared)
        return 2 * variance * math.log(variance / allowed) if variance > allowed > 0 else 0


class Estimator:
    def __init__(self, lam: float, family: Family | None) -> None:
        self.lam, self.family = lam, family
        self.rank = 0 if family is None else family.first_guess.shape[1]
        self._fit = None if family is None else self._at(family.first_guess)
        self._fitted_steps = 0.0

    @property
    def is_shared(self) -> bool:
        """Whether all laws have the same parameters."""
        return self.family is not None and self.family.shared

    def fit(self, cells: Cells) -> Estimate:
        """From all the data. The estimator stays as it is."""
        return self._estimate(cells, self._fit and self._search(cells, self._fit))

    def advance(self, cells: Cells, forgets: bool) -> Estimate:
        """For a sweep. A user's function is slow to call, so it is fitted only as the data grow."""
        steps, fit = float(cells.steps.sum()), self._fit
        grown = forgets or steps > defaults.FAMILY_GROWTH * self._fitted_steps
        if self.family and fit and (grown or not self.family.shared):
            self._fit, self._fitted_steps = self._search(cells, fit), steps
        return self._estimate(cells, self._fit)

    def state(self) -> State | None:
        return self._fit and {"parameters": self._fit.parameters, "steps": self._fitted_steps}

    def restore(self, state: Any) -> None:
        if self._fit:
            self._fit = self._at(stored.floats(state, "parameters", *self._fit.parameters.shape))
            self._fitted_steps = checks.real("steps", state["steps"], 0)
            checks.finite("family, at the saved parameters", self._fit.centre, ["law", "event"])

    def _at(self, parameters: Floats, centre: Floats | None = None) -> Fit:
        assert self.family is not None
        centre = self.family.probabilities(parameters) if centre is None else centre
        return Fit(parameters, centre, self.family.jacobian(parameters, centre))

    def _estimate(self, cells: Cells, fit: Fit | None) -> Estimate:
        steps, n_events = cells.steps, cells.seen_alone.shape[1]
        even = np.full(cells.seen_alone.shape, self.lam / n_events)
        if fit is None or self.family is None:
            return Estimate(cells, cells.most_likely(even), np.full(len(steps), self.lam))
        mass = _prior_mass(cells, fit) * (self.family.shared | (steps > 0))
        # Little is spread evenly, or a censored tail would follow the range of the events.
        prior = defaults.GUESS_MASS * even + mass[:, None] * fit.centre
        prior /= prior.sum(axis=1, keepdims=True)
        # The prior of a law that falls behind fades, or a wrong family could keep it untried.
        mass = mass / (1 + (steps.mean() - steps).clip(0) / defaults.FAMILY_LAG)
        theta = cells.most_likely((self.lam + mass[:, None]) * prior)
        share = (mass / (mass + steps + self.lam))[:, None, None]
        # A law that strays from the family tells no more of it than its prior's mass would.
        values, vectors = np.linalg.eigh(self._information(cells, fit, share))
        kept = values > 1e-12 * values[:, -1:]
        roots = vectors * (kept / np.sqrt(np.where(kept, values, 1)))[:, None]
        return Estimate(
            cells, theta, mass + self.lam, fit, (share * fit.jacobian @ roots).swapaxes(1, 2)
        )

    def _by_group(self, by_law: Floats) -> Floats:
        return by_law.sum(axis=0, keepdims=True) if self.is_shared else by_law

    def _information(self, cells: Cells, fit: Fit, weights: Any = 1.0) -> Floats:
        """Fisher's, of shape (groups, d, d). The first guess counts as λ steps of the group."""
        assert self.family is not None
        guessed = self.family.prior.sum(axis=1)[:, None, None]
        alone = (weights * cells.offered_alone[..., None] + guessed) / fit.centre[..., None]
        slopes = cells.members @ fit.jacobian
        several = weights * (cells.offered / cells.masses(fit.centre))[..., None]
        parts = (fit.jacobian, alone), (slopes, several)
        return self._by_group(sum(x.swapaxes(1, 2) @ (weight * x) for x, weight in parts))  # type: ignore[arg-type]

    def _scoring_step(self, cells: Cells, fit: Fit) -> tuple[Floats, Floats]:
        """Each group's step, and twice what it would add to the log-likelihood."""
        assert self.family is not None
        weights = (cells.seen_alone + self.family.prior) / fit.centre
        weights += np.einsum("lm,lme->le", cells.seen / cells.masses(fit.centre), cells.members)
        score = self._by_group(np.einsum("le,led->ld", weights, fit.jacobian))
        # A step along a ridge of the likelihood would be so long that it hid all other directions.
        information = self._information(cells, fit)
        scales = 1 / np.sqrt(np.einsum("gdd->gd", information) + 1e-300)
        scales = scales[:, None] * scales[..., None]
        inverse = scales * np.linalg.pinv(scales * information, _COLLINEAR, hermitian=True)
        step = np.einsum("gde,ge->gd", inverse, score)
        return step, (step * score).sum(axis=1)

    def _is_poor(self, cells: Cells, fit: Fit) -> Booleans:
        """For each group, whether the fit calls much of its data next to impossible."""
        lost = (cells.seen_alone * (fit.centre < 10 * FLOOR)).sum(axis=1)
        lost += (cells.seen * (cells.masses(fit.centre) < 10 * FLOOR)).sum(axis=1)
        return self._by_group(lost) > _UNEXPLAINED * self._by_group(cells.steps)

    def _search(self, cells: Cells, fit: Fit) -> Fit:
        """Far from the data the likelihood is flat, since probabilities have a floor. The distance
        between cdfs is not, so a poor fit starts again from the parameters that minimise that."""
        family, fit = self.family, self._most_likely(cells, fit)
        if family is None or not (poor := self._is_poor(cells, fit)).any():
            return fit
        from scipy.optimize import minimize  # imported here to keep start-up quick

        prior = np.full(fit.centre.shape, defaults.GUESS_MASS / fit.centre.shape[1])
        target, parameters = cells.most_likely(prior), fit.parameters.copy()

        def distance(trial: Floats, group: int) -> float:
            parameters[group] = trial
            squares = (family.probabilities(parameters) - target).cumsum(axis=1) ** 2
            found = self._by_group(cells.steps * squares.sum(axis=1))[group]
            return float(np.nan_to_num(found, nan=np.inf))

        for group in np.flatnonzero(poor):
            start = fit.parameters[group]
            parameters[group] = minimize(distance, start, (group,), "Nelder-Mead", tol=1e-3).x
        other = self._most_likely(cells, self._at(parameters))
        rises = [self._by_group(cells.log_likelihood(x.centre, family.prior)) for x in (fit, other)]
        return self._at(np.where((rises[1] > rises[0])[:, None], other.parameters, fit.parameters))

    def parameters(self, estimate: Estimate) -> dict[str, Any]:
        """By name. It refuses those that cannot be trusted."""
        assert self.family is not None
        assert estimate.fit is not None
        if fault := self.fault(estimate):
            raise ValueError(f"family: {fault.value}")
        return self.family.named(estimate.fit.parameters)

    def fault(self, estimate: Estimate) -> Fault | None:
        """Why the parameters of a group that has data cannot be trusted, if they cannot."""
        cells, fit = estimate.cells, estimate.fit
        if fit is None or not (seen := self._by_group(cells.steps) > 0).any():
            return None
        if self._is_poor(cells, fit).any():
            return Fault.POOR
        total = self._information(cells, fit)[seen]
        scales = 1 / np.sqrt(np.einsum("gdd->gd", total) + 1e-300)[..., None]
        values, vectors = np.linalg.eigh(scales * total * scales.swapaxes(1, 2))
        identified = values > _COLLINEAR
        roots = scales * vectors * (identified / np.sqrt(np.maximum(values, _COLLINEAR)))[:, None]
        guessed = roots.swapaxes(1, 2) @ self._information(cells, fit, 0)[seen] @ roots
        if np.linalg.eigvalsh(guessed).max() > 1 - _LEAST_INFORMATION:
            return Fault.UNINFORMED
        if not identified.all():
            return Fault.COLLINEAR
        is_unsettled = (self._scoring_step(cells, fit)[1][seen] > _UNSETTLED).any()
        return Fault.UNSETTLED if is_unsettled else None

    def _most_likely(self, cells: Cells, fit: Fit) -> Fit:
        """Fisher scoring. It takes only steps that raise the likelihood, so a family that fails
        somewhere, or a fit that does not settle, leaves the best parameters found."""
        family = self.family
        assert family is not None

        def likelihood(centre: Floats) -> Floats:
            return self._by_group(cells.log_likelihood(centre, family.prior))

        if (starts := family.starts()) is not None:
            scores = (cells.seen_alone + family.prior) @ np.log(starts[1]).T
            scores += np.einsum("lm,lmk->lk", cells.seen, np.log(cells.members @ starts[1].T))
            if (better := scores.max(axis=1) > likelihood(fit.centre)).any():
                fit = self._at(
                    np.where(better[:, None], starts[0][scores.argmax(axis=1)], fit.parameters)
                )
        for _ in range(_MOST_STEPS):
            step, gain = self._scoring_step(cells, fit)
            pending, before = gain > _SETTLED, likelihood(fit.centre)
            parameters, centre = fit.parameters, fit.centre
            for halving in range(_HALVINGS):
                if not pending.any():
                    break
                trial = fit.parameters + pending[:, None] * step / 3**halving
                found = family.probabilities(trial)
                rose = (pending & (likelihood(found) > before))[:, None]
                parameters = np.where(rose, trial, parameters)
                centre = np.where(rose, found, centre)
                pending &= ~rose[:, 0]
            if np.array_equal(parameters, fit.parameters):
                break
            fit = self._at(parameters, centre)
        return fit


def _prior_mass(cells: Cells, fit: Fit) -> float:
    """By the method of moments, from how far the laws' means and spreads stray from the family's.

    Under a prior of mass M, n steps vary 1 + (n − 1)/(M + 1) times as much as the family says. What
    lies within one standard error of that is taken for chance.
    """
    centre, steps, masses = fit.centre, cells.steps, cells.masses(fit.centre)
    places = np.arange(centre.shape[1]) - (centre @ np.arange(centre.shape[1]))[:, None]
    spreads = places**2 - (centre * places**2).sum(axis=1, keepdims=True)
    correlation = 1 / (defaults.FAMILY_MASS + 1)
    for statistic, fitted in (places, fit.parameters.size), (spreads, 0):
        means = cells.masses(centre * statistic) / masses
        sums = (cells.seen_alone * statistic).sum(axis=1) + (cells.seen * means).sum(axis=1)
        variances = (cells.offered_alone * centre * statistic**2).sum(axis=1)
        variances += (cells.offered * masses * means**2).sum(axis=1)
        used = (variances > 0) & (steps > 1)
        excess = (sums[used] ** 2 / variances[used]).sum() - max(used.sum() - fitted, 0)
        excess -= np.sqrt(2 * used.sum())
        correlation = max(correlation, excess / max((steps[used] - 1).sum(), 1))
    return max(1 / correlation - 1, 1)
