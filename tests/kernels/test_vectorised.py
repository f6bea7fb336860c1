import platform
import re

import numba
import numpy as np
import pytest
from fastoppo._agents.improvement import NOTES, Rule, Tile, improve


@pytest.mark.skipif(platform.machine() != "x86_64", reason="reads x86 assembly")
def test_the_policy_step_is_vector_code_with_no_call_to_exp():
    step = numba.njit(lambda *a: improve(a[0], a[1], a[2], a[3], a[4], a[5]), _nrt=False)
    scores, policy, q = np.ones((3, 1, 2, 8))
    tiles = Tile(scores, policy, np.zeros((1, 8)))
    step(Rule.adaptive(2), 1.0, tiles, q, np.zeros(8), np.zeros((NOTES, 8)))
    assembly = step.inspect_asm(step.signatures[0])
    packed, scalar = (len(re.findall(rf"(mul|add\d*){kind}d\s", assembly)) for kind in "ps")
    assert packed > 20 * max(scalar, 1)
    assert not re.search(r"[$\s](exp|log)\b", assembly)
