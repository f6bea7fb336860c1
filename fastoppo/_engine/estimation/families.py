"""Families of distributions over the events, which have few parameters.

The laws fall into groups that share parameters: one group for a function, and one for each law for
a discrete family of `scipy.stats`. The parameters are a (groups, d) array.
"""

import inspect
import itertools
from contextlib import suppress
from typing import Any

import numpy as np

from ..._core import distributions
from ..._support import checks
from ..._support.types import Floats
from .. import defaults

FLOOR = 1e-9  # the probability that is spread over all events, so that no outlier is impossible
_DIFFERENCE = 1e-6  # of a parameter, relatively, for the Jacobian
_GRID = np.arange(-4, 7.5, 0.5)  # of starting points, on the scale of logarithms or log-odds


class Family:
    first_guess: Floats  # (groups, d)
    prior: Floats  # (laws, E): observations that stand for the first guess
    shared: bool  # whether all laws are one group

    def _evaluate(self, parameters: Floats) -> Floats:
        raise NotImplementedError

    def named(self, parameters: Floats) -> dict[str, Any]:
        raise NotImplementedError

    def starts(self) -> tuple[Floats, Floats] | None:
        """Parameters to try as a start for any one law, and their probabilities."""
        return None

    def probabilities(self, parameters: Floats) -> Floats:
        """(laws, E), with NaN for a law at which the family fails."""
        try:
            with np.errstate(all="ignore"):
                return _floored(self._evaluate(parameters))
        except Exception:
            return np.full(self.prior.shape, np.nan)

    def jacobian(self, parameters: Floats, centre: Floats) -> Floats:
        """(laws, E, d), by differences on whichever side the family is defined."""
        columns = []
        for unit in np.eye(parameters.shape[1]):
            step = _DIFFERENCE * np.maximum(np.abs(parameters @ unit), 1e-2)[:, None]
            column = (self.probabilities(parameters + step * unit) - centre) / step
            if np.isnan(column).any():
                back = (centre - self.probabilities(parameters - step * unit)) / step
                column = np.nan_to_num(np.where(np.isnan(column), back, column))
            columns.append(column)
        return np.stack(columns, axis=-1)


class FunctionFamily(Family):
    """`function(law, **parameters)`, whose defaults are the first guesses."""

    shared = True

    def __init__(self, function: Any, features: Any, lam: float) -> None:
        checks.function("family", function, "(law, parameter=guess, ...), or a discrete family")
        self._function, self._laws, self._events = function, features.laws, features.events
        self._shapes, guesses = {}, []
        for name, parameter in list(inspect.signature(function).parameters.items())[1:]:
            if parameter.default is parameter.empty:
                raise TypeError(f"family: give {name!r} a default, which is its first guess")
            guesses.append(checks.floats(f"family: the guess of {name!r}", parameter.default))
            self._shapes[name] = guesses[-1].shape
        if not guesses:
            raise TypeError("family: after the law's key it needs parameters, such as mean=5.0")
        self.first_guess = np.concatenate([guess.ravel() for guess in guesses])[None]
        try:
            centre = self._evaluate(self.first_guess)
        except Exception as error:
            raise ValueError(f"family: at its first guesses it raised {error!r}") from error
        checks.distributions("family, at its first guesses", centre, ["law", "event"])
        self.prior = lam * centre / len(centre)

    def named(self, parameters: Floats) -> dict[str, Any]:
        ends = np.cumsum([np.prod(shape, dtype=int) for shape in self._shapes.values()])
        parts = zip(self._shapes.items(), np.split(parameters[0], ends[:-1]), strict=True)
        return {
            name: x.reshape(shape).copy() if shape else float(x[0]) for (name, shape), x in parts
        }

    def _evaluate(self, parameters: Floats) -> Floats:
        named = self.named(parameters)
        rows = [
            distributions.by_event(self._function(law, **named), self._events) for law in self._laws
        ]
        table = np.array(rows, np.float64)
        checks.shape("its probabilities", table, (len(self._laws), len(self._events)))
        table[:, -1] += np.maximum(1 - table.sum(axis=1), 0)  # the last event takes the tail
        return table


class DiscreteFamily(Family):
    """Each law has its own parameters. They are fitted as logarithms or log-odds, which are
    free."""

    shared = False

    def __init__(self, family: Any, features: Any, lam: float) -> None:
        self._family, self._events = family, features.events
        self._names = (family.shapes or "").replace(",", " ").split()
        domains = [shape.domain for shape in getattr(family, "_shape_info", list)()]
        self._domains = domains or [(0, 1 if name == "p" else np.inf) for name in self._names]
        distributions.numbers_of(self._events)
        points = np.array(
            list(itertools.product(_GRID[:: len(self._names) or 1], repeat=len(self._names)))
        )
        tables = np.full((1, 1), np.nan)
        with np.errstate(all="ignore"), suppress(ValueError, TypeError, IndexError):
            if (
                all(name.isidentifier() for name in self._names)
                and len(self._names) == len(self._domains) > 0
            ):
                tables = _floored(self._evaluate(points + 0.01))
        if len(tables) != len(points) or not (valid := ~np.isnan(tables).any(axis=1)).any():
            raise ValueError(
                f"family: {family.name} has no scalar parameters that can vary freely; write a "
                "function that fixes the others, such as "
                "lambda law, p=0.5: scipy.stats.binom(10, p)"
            )
        self._starts = points[valid] + 0.01, tables[valid]
        shape = len(features.laws), len(self._events)
        self.prior = np.full(shape, defaults.GUESS_MASS * lam / shape[1])
        self.first_guess = np.tile(
            self._starts[0][np.log(tables[valid]).sum(1).argmax()], (shape[0], 1)
        )

    def starts(self) -> tuple[Floats, Floats]:
        return self._starts

    def named(self, parameters: Floats) -> dict[str, Any]:
        found = {}
        for name, (low, high), free in zip(self._names, self._domains, parameters.T, strict=True):
            if np.isfinite(low):
                found[name] = low + (
                    (high - low) / (1 + np.exp(-free)) if np.isfinite(high) else np.exp(free)
                )
            else:
                found[name] = free
        return found

    def _evaluate(self, parameters: Floats) -> Floats:
        shapes = self.named(parameters).values()
        return distributions.from_distribution(self._family, self._events, *shapes)


def read(family: Any, features: Any, lam: float) -> Family:
    """A string is the name of a family of `scipy.stats`, as a checkpoint has it."""
    if isinstance(family, str):
        family = distributions.scipy_family(family)
    if hasattr(family, "cdf") and not (hasattr(family, "pmf") and hasattr(family, "shapes")):
        raise TypeError(
            "family: expected a discrete family without parameters, such as scipy.stats.poisson, "
            "or a function such as lambda law, mean=5.0: scipy.stats.poisson(mean)"
        )
    return (DiscreteFamily if hasattr(family, "pmf") else FunctionFamily)(family, features, lam)


def _floored(table: Floats) -> Floats:
    valid = (table.min(axis=1) > -1e-12) & (np.abs(table.sum(axis=1) - 1) < 1e-3)
    table = table.clip(0) + FLOOR / table.shape[1]
    return np.where(valid[:, None], table / table.sum(axis=1, keepdims=True), np.nan)
