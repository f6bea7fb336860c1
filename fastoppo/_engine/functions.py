"""A user's functions of scalars, compiled by Numba into loops that compiled code can call."""

import inspect
import pickle
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

PARAMETERS = {
    "alpha": ("k",),
    "beta": ("log_det", "steps_left", "k"),
    "bonus": ("n", "variance", "steps_left", "k"),
}
_MOST_KEPT = 64
_kept: dict[Any, Any] = {}


def compiled(name: str, function: Callable[..., float]) -> Any:
    """A Numba `cfunc` that takes (first, second, steps_left, k, out, n), and fills n results."""
    function = getattr(function, "py_func", function)
    wanted = f"{name}({', '.join(PARAMETERS[name])})"
    if not inspect.isfunction(function):
        raise TypeError(f"{name}: expected a plain function {wanted}, got {function!r}")
    try:
        inspect.signature(function).bind(*PARAMETERS[name])
    except TypeError as error:
        raise TypeError(f"{name}: expected a function {wanted}; {error}") from None
    key = name, function.__code__, _constants(function)
    if (found := _kept.get(key)) is None:
        if len(_kept) >= _MOST_KEPT:
            _kept.clear()
        found = _kept[key] = _compile(name, function)
    return found


def _constants(function: Any) -> Any:
    """All that Numba freezes into the code. A changed global needs a new compilation."""
    seen = inspect.getclosurevars(function)
    values = *seen.nonlocals.values(), *seen.globals.values(), *(function.__defaults__ or ())
    attributes = [
        vars(x).get(name)
        for x in values
        if inspect.ismodule(x)
        for name in function.__code__.co_names
    ]
    with suppress(Exception):
        return tuple(
            x if callable(x) or inspect.ismodule(x) else pickle.dumps(x)
            for x in (*values, *attributes)
        )
    return object()


def _compile(name: str, function: Callable[..., float]) -> Any:
    import numba

    own = numba.njit(function, error_model="numpy")
    apply = {
        "alpha": lambda first, second, steps_left, k: own(k),
        "beta": lambda first, second, steps_left, k: own(first, steps_left, k),
        "bonus": lambda first, second, steps_left, k: own(first, second, steps_left, k),
    }[name]
    one = numba.njit(apply, inline="always")

    def loop(first: Any, second: Any, steps_left: int, k: int, out: Any, n: int) -> None:
        try:
            for i in range(n):
                out[i] = one(first[i], second[i], steps_left, k)
        except Exception:
            for i in range(n):
                out[i] = np.nan

    pointer = numba.types.CPointer(numba.float64)
    signature = numba.void(pointer, pointer, numba.int64, numba.int64, pointer, numba.int64)
    try:
        return numba.cfunc(signature, error_model="numpy")(loop)
    except Exception as error:
        raise TypeError(
            f"{name}: Numba cannot compile {function.__name__}. It must return one number, and may "
            "use `math`, NumPy, constants, and functions under `numba.njit`. The cause is above"
        ) from error


def failure(
    name: str, function: Any, given: tuple[float, float, int, int], result: float
) -> Exception:
    """Why the function gave no valid result. Python repeats the call, to show any exception."""
    arguments = {"alpha": given[3:], "beta": (given[0], *given[2:]), "bonus": given}[name]
    listed = ", ".join(
        f"{x}={value:g}" for x, value in zip(PARAMETERS[name], arguments, strict=True)
    )
    wanted = "a number" if name == "bonus" else "a finite number that is not negative"
    error = ValueError(f"{name}: at {listed} it returned {result:g}, and not {wanted}")
    try:
        with np.errstate(all="ignore"):
            getattr(function, "py_func", function)(*arguments)
    except Exception as cause:
        error = ValueError(f"{name}: at {listed} it raised {type(cause).__name__}: {cause}")
        error.__cause__ = cause
    return error
