"""Sokoban, as a table that is too large for an agent to try every pair."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from .._models.mdp import MDP
from .._support import checks, memory
from .._support.types import Booleans, Horizon, Integers

_ROOM = (
    "#########",
    "#  .#   #",
    "#     # #",
    "# #$ $ .#",
    "#   @   #",
    "#.  $ # #",
    "#  #    #",
    "#     . #",
    "#   $   #",
    "#########",
)
_PRIZE = 10.0


def sokoban(
    boxes: int = 2,
    horizon: Horizon = 60,
    *,
    slip: float = 0.1,
    room: Sequence[str] | None = None,
    discount: float = 1.0,
) -> MDP:
    """A keeper pushes boxes onto goals. The actions are up, right, down and left.

    A move fails with the probability `slip`. A box pays 1 when it comes onto a goal and −1 when it
    leaves one, and the last pays 10 more and ends the task. The states are those that the start
    leads to, and the start is number 0.

    Args:
        boxes: how many of the built-in room's four boxes to keep. Two give 57,330 states, and
            three 882,982.
        horizon: as in `MDP`, like `discount`.
        slip: from 0 to 1.
        room: your own, as rows of `#` wall, `@` keeper, `$` box, `.` goal, `*` box on a goal, `+`
            keeper on a goal, and spaces. All of its boxes count.
    """
    slip = checks.real("slip", slip, 0, 1)
    walls, goals, start, width = _read(_ROOM if room is None else room)
    if room is None:
        start = start[: 1 + checks.integer("boxes", boxes, 1, len(start) - 1)]
    successors, rewards = _search(walls, goals, start, np.array([-width, 1, width, -1]))
    n_states, n_pairs = len(successors), successors.size
    staying = np.repeat(np.arange(n_states), 4)
    entries = (
        np.column_stack([successors.ravel(), staying]).ravel(),
        np.arange(0, 2 * n_pairs + 1, 2),
    )
    moves = sp.csr_array((np.tile([1 - slip, slip], n_pairs), *entries), (n_pairs, n_states))
    paid = sp.csr_array((rewards.ravel(), successors.ravel(), np.arange(n_pairs + 1)), moves.shape)
    return MDP(moves, paid, horizon, discount=discount)


def _read(room: Sequence[str]) -> tuple[Booleans, Booleans, Integers, int]:
    """Walls and goals by cell, the cells of the keeper and the boxes, and the length of a row."""
    rows = room.splitlines() if isinstance(room, str) else list(room)
    width = max(map(len, rows), default=0) + 4  # with two walls on each side
    cells = np.array(list("".join(f"##{row}".ljust(width, "#") for row in ["", "", *rows, "", ""])))
    if unknown := set(cells.tolist()) - set("#@$.*+ "):
        raise ValueError(f"room: {min(unknown)!r} is none of # @ $ . * + and a space")
    keepers, boxes = (np.flatnonzero(np.isin(cells, list(marks))) for marks in ("@+", "$*"))
    if len(keepers) != 1 or not len(boxes):
        raise ValueError(
            f"room: expected one keeper and some boxes, got {len(keepers)} and {len(boxes)}"
        )
    if len(cells) ** (1 + len(boxes)) >= 2**63:
        raise ValueError(f"room: {len(boxes)} boxes in it have too many arrangements for a table")
    return cells == "#", np.isin(cells, list(".*+")), np.append(keepers, boxes), width


def _search(
    walls: Booleans, goals: Booleans, start: Integers, moves: Integers
) -> tuple[Integers, np.ndarray]:
    """Breadth-first. A state's code has the keeper's cell and the boxes' sorted cells as digits."""
    shape = (len(walls),) * len(start)
    frontier = known = np.array([np.ravel_multi_index(tuple(start), shape)])
    codes, following, rewards = [], [], []
    while len(frontier):
        memory.require(64 * len(known), "The states of this room", "Use fewer boxes.")
        keeper, *boxes = (part[:, None] for part in np.unravel_index(frontier, shape))
        ahead, beyond = keeper + moves, keeper + 2 * moves
        pushes, blocked = (
            np.any([box == cell for box in boxes], axis=0) for cell in (ahead, beyond)
        )
        is_over = np.all([goals[box] for box in boxes], axis=0)
        goes = ~(walls[ahead] | is_over | pushes & (blocked | walls[beyond]))
        after = np.sort([np.where(goes & (box == ahead), beyond, box) for box in boxes], axis=0)
        gain = 1.0 * goals[beyond] - goals[ahead] + _PRIZE * goals[after].all(axis=0)
        codes.append(frontier)
        following.append(np.ravel_multi_index((np.where(goes, ahead, keeper), *after), shape))
        rewards.append(np.where(goes & pushes, gain, 0))
        reached = np.unique(following[-1])
        places = known.searchsorted(reached)
        is_new = known[places.clip(max=len(known) - 1)] != reached
        frontier, known = reached[is_new], np.insert(known, places[is_new], reached[is_new])
    numbers = np.concatenate(codes).argsort()
    return numbers[known.searchsorted(np.concatenate(following))], np.concatenate(rewards)
