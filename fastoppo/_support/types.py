"""Names for the types in annotations."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.integer[Any]]
Booleans: TypeAlias = NDArray[np.bool_]
# An int, or math.inf. To call it a float would fail every `range(spec.horizon)` in a type check.
Horizon: TypeAlias = int | Any
