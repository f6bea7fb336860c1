from .._support.types import Floats

PANEL: int
ADDRESSES: dict[str, int]

def try_rank_one_update(inverse: object, x: object) -> bool: ...
def try_bonus(inverse: object, phi: object, beta: float, out: Floats) -> bool: ...
