"""The kernels in users' own Numba and Cython code."""

import os
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest
from samples import python

import fastoppo as fo
from fastoppo.kernels import bonus, exp_weights, feature_integral, rank_one_update


def loop(inverse, phi, logits, q, out):
    for x in phi:
        rank_one_update(inverse, x)
    widths = fo.kernels.bonus(inverse, phi)
    bonus(inverse, phi, beta=2.0, out=out)
    exp_weights(logits, q, 1, out=np.empty(q.shape))
    return widths, fo.kernels.exp_weights(logits, q, 0.5), inverse, logits, out


@pytest.mark.parametrize("order", ["C", "F"])
def test_a_numba_function_gets_what_python_gets(order):
    def arguments():
        rng = np.random.default_rng(0)
        arrays = np.eye(5), rng.random((40, 5)), np.zeros((9, 3)), rng.random((9, 3)), np.empty(40)
        return [np.array(array, order=order) for array in arrays]

    for ours, theirs in zip(numba.njit(loop)(*arguments()), loop(*arguments()), strict=True):
        np.testing.assert_array_equal(ours, theirs)


@pytest.mark.parametrize("fastmath", [False, True])
def test_bad_input_is_refused_inside_numba_too(fastmath):
    function = numba.njit(loop, fastmath=fastmath)
    rest = np.zeros((1, 2)), np.zeros((1, 2)), np.empty(1)
    with pytest.raises(ValueError, match="shape"):
        function(np.eye(3), np.ones((1, 2)), *rest)
    with pytest.raises(ValueError, match="not finite"):
        function(np.eye(2), np.full((1, 2), np.nan), *rest)
    with pytest.raises(ValueError, match="not finite"):
        function(np.eye(2), np.ones((1, 2)), rest[0], rest[1] + np.nan, rest[2])
    width = numba.njit(lambda inverse, phi: bonus(inverse, phi), fastmath=fastmath)
    with pytest.raises(ValueError, match="not finite"):
        width(np.eye(2), np.full((1, 2), np.nan))
    with pytest.raises(ValueError, match="scale"):
        function(np.eye(2), np.full((1, 2), 1.7e9), *rest)


def test_the_feature_integral_works_inside_numba():
    function = numba.njit(lambda *a: feature_integral(a[0], a[1], a[2], a[3]), fastmath=True)
    indptr, indices, psi = np.array([0, 2], np.int32), np.array([0, 1]), np.array([[1, 0], [1, 2]])
    assert function(indptr, indices, psi, np.array([10.0, 1])).tolist() == [[11, 2]]
    with pytest.raises(ValueError, match="out of range"):
        function(indptr, indices, psi, np.array([10.0]))


def test_everything_works_with_numbas_jit_disabled():
    code = (
        "import numba, numpy as np, fastoppo as fo; mdp = fo.envs.river_swim(); "
        "width = numba.njit(lambda x: fo.kernels.bonus(np.eye(2), x)); "
        "print(width(np.array([3.0, 4.0])), len(fo.run(fo.CountOPPO(mdp.spec), mdp, 7).regret))"
    )
    assert python(code, env={**os.environ, "NUMBA_DISABLE_JIT": "1"}) == "5.0 7"


def test_a_users_function_can_be_cached(tmp_path):
    (tmp_path / "mine.py").write_text(
        "import numba, numpy as np\nfrom fastoppo.kernels import bonus\n"
        "@numba.njit(cache=True)\ndef width(x): return bonus(np.eye(2), x)[0]\n"
    )
    code = (
        f"import sys; sys.path.append({str(tmp_path)!r}); import mine, numpy as np; "
        "print(mine.width(np.array([[3.0, 4.0]])), len(mine.width.stats.cache_hits))"
    )
    assert [python(code), python(code)] == ["5.0 0", "5.0 1"]


def test_the_cython_example_in_the_docs_builds_and_runs(tmp_path):
    page = (Path(__file__).parents[2] / "docs" / "kernels.md").read_text()
    (tmp_path / "mine.pyx").write_text(page.split("```cython\n")[1].split("```")[0])
    include = [str(Path(fo.__file__).parents[1])]
    (tmp_path / "setup.py").write_text(
        "from setuptools import setup\nfrom Cython.Build import cythonize\n"
        f"setup(ext_modules=cythonize('mine.pyx', include_path={include}))"
    )
    build = [sys.executable, "setup.py", "-q", "build_ext", "--inplace"]
    subprocess.run(build, cwd=tmp_path, check=True)
    code = (
        "import sys; sys.path.append('.'); import mine, numpy as np; "
        "print(mine.width_after(np.eye(2), np.array([1.0, 0.0])), "
        "mine.first_chance(np.array([0, 1, 2]), np.array([0, 1], np.int32), "
        "np.ones(2), np.log([3, 1])))"
    )
    answers = python(code, cwd=tmp_path).split()
    assert list(map(float, answers)) == pytest.approx([0.5**0.5, 0.75])


def test_numba_refuses_an_out_that_would_lose_something():
    weigh = numba.njit(lambda logits, out: exp_weights(logits, np.ones(2), 1.0, out))
    table = np.zeros((2, 2))
    with pytest.raises(ValueError, match="out: it overlaps"):
        weigh(table[:, 0], table[::-1, 0])
    assert not table.any()
    assert weigh(table[:, 0], table[:, 1]).tolist() == [0.5, 0.5]
    with pytest.raises(numba.TypingError, match="must be a float array"):
        weigh(np.zeros(2), np.zeros(2, int))


def test_a_cached_numba_function_finds_the_kernels_in_a_new_process(tmp_path):
    (tmp_path / "mine.py").write_text(
        "import numba, numpy as np\nfrom fastoppo.kernels import bonus\n"
        "width = numba.njit(cache=True)(lambda x: bonus(np.eye(2), x))\n"
        "print(width(np.array([3.0, 4.0])), sum(width.stats.cache_hits.values()))"
    )
    code = f"import sys; sys.path.append({str(tmp_path)!r}); import mine"
    assert [python(code), python(code)] == ["5.0 0", "5.0 1"]
