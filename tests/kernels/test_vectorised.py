import platform
import re

import numba
import numpy as np
import pytest

from fastoppo._agents.improvement import Rule, Tile, improve_all


@pytest.mark.skipif(platform.machine() != "x86_64", reason="reads x86 assembly")
def test_the_policy_step_is_vector_code_with_no_call_to_exp():
    step = numba.njit(lambda *a: improve_all(a[0], a[1], a[2], a[3], a[4]), _nrt=False)
    scores, policy, q = np.ones((3, 1, 2, 8))
    step(Rule.adaptive(2), 1.0, Tile(scores, policy, np.zeros((1, 8))), q, np.zeros(8))
    assembly = step.inspect_asm(step.signatures[0])
    packed, scalar = (len(re.findall(rf"(mul|add\d*){kind}d\s", assembly)) for kind in "ps")
    assert packed > 20 * max(scalar, 1)
    assert not re.search(r"[$\s](exp|log)\b", assembly)
