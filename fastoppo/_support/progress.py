"""A progress bar on a terminal, in a log or in a notebook."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_FORMAT = "{percentage:3.0f}%|{bar}| {n:,}/{total:,} {unit} [{elapsed}<{remaining}]"
_OPEN_FORMAT = "{n:,} {unit} [{elapsed}]"


@contextmanager
def bar(
    done: int, total: int | None, wanted: bool, unit: str = "episodes"
) -> Iterator[Callable[[int], object]]:
    """Yields a function that takes the number done so far. A log gets it every half minute."""
    if not wanted or sys.stderr is None:
        yield lambda done: None
        return
    from tqdm.auto import tqdm

    watched = "ipykernel" in sys.modules or sys.stderr.isatty()
    interval = 0.1 if watched else 30
    options = {"mininterval": interval, "maxinterval": 10 * interval, "miniters": 1}
    with tqdm(
        total=total,
        initial=done,
        unit=unit,
        bar_format=_OPEN_FORMAT if total is None else _FORMAT,
        **options,
    ) as shown:
        yield lambda done: shown.update(done - shown.n)
