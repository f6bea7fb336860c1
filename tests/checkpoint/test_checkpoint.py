import copy
import io
import json
import math
import os
import pickle
import re
import zipfile
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from fixtures import wide
from fixtures.make import behaviour, objects
from hypothesis import given, settings
from hypothesis import strategies as st
from samples import AGENTS, assert_same_agent, small_mdp

import fastoppo as fo
from fastoppo._checkpoint import VERSION
from fastoppo._support.stored import CLASSES

FIXTURES = Path(__file__).parents[1] / "fixtures"
MDP = small_mdp(S=40)
ALL_AGENTS = {
    **AGENTS,
    "fixed step": lambda spec: fo.CountOPPO(spec, alpha=0.3, share_steps=False),
    "psrl": fo.baselines.PSRL,
    "q-learning": fo.baselines.QLearning,
    "lsvi-ucb": fo.baselines.LSVIUCB,
}
# These had an older default bonus or sampler. They open whole, and go on under today's.
OLD_DEFAULTS = "counts oppo oppo-canonical oppo-bilinear ucbvi ucrl-vtr run-observed default psrl"
TABLES = [MDP.rewards, 1 - MDP.rewards, MDP.rewards**2]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "checkpoint"


def through_a_file(obj, path, **options):
    fo.save(obj, path)
    return fo.load(path, **options)


@pytest.mark.parametrize("name", ALL_AGENTS)
@pytest.mark.parametrize(
    "options",
    [
        {"regret_every": "auto"},
        {"adversary": fo.adversaries.Drift(TABLES, 7), "regret_every": 4},
        {"adversary": fo.adversaries.Switch(TABLES, 9), "output_policy": True},
        {"adversary": fo.adversaries.Adaptive(TABLES, 0.9)},
        {"adversary": lambda k, last: TABLES[last[1][0] if last else 0], "diagnostics": True},
        {"feedback": "observed", "noise": 0.5},
    ],
)
def test_a_saved_run_goes_on_bit_for_bit(name, options, path):
    unbroken, run = (fo.Run(ALL_AGENTS[name](MDP.spec), MDP, seed=0, **options) for _ in range(2))
    expected = unbroken.play(80)
    for episodes in 0, 1, 30, 49:
        run.play(episodes)
        run = through_a_file(run, path, adversary=options.get("adversary"))
    for field in "returns", "values", "regret", "output_policy":
        np.testing.assert_array_equal(getattr(run.result, field), getattr(expected, field))
    assert_same_agent(run.agent, unbroken.agent)


@pytest.mark.parametrize("way", ["file", "pickle", "deepcopy"])
def test_every_kind_of_object_survives_copying(way, path):
    made = objects()
    clone = {
        "file": lambda obj: through_a_file(obj, path),
        "pickle": lambda obj: pickle.loads(pickle.dumps(obj, protocol=5)),
        "deepcopy": copy.deepcopy,
    }[way]
    for name, obj in made.items():
        twin = clone(obj)
        assert type(twin) is type(obj)
        assert behaviour(twin, made["mdp"]) == behaviour(obj, made["mdp"]), name


@pytest.mark.parametrize(
    "file", sorted(FIXTURES.glob("v*/*.fastoppo")), ids=lambda f: f"{f.parent.name}/{f.stem}"
)
def test_files_of_every_released_version_still_open_and_work(file):
    mdp, expected = fo.load(file.with_stem("mdp")), np.load(file.with_name("expected.npz"))
    found, wanted = behaviour(fo.load(file), mdp), expected[file.stem]
    # The episode count and Q, or the returns so far.
    kept = 7 if file.parent.name in ("v1", "v2") and file.stem in OLD_DEFAULTS.split() else None
    if file.parent.name in ("v3", "v4"):  # likewise, where the default bonus on counts goes on
        runs = "endless-run", "run-observed", "discounted-run", "limits-run"
        kept = {"counts": 7, **dict.fromkeys(runs, 12)}.get(file.stem)
    assert len(found) == len(wanted)
    np.testing.assert_allclose(found[:kept], wanted[:kept], atol=1e-9)


@pytest.mark.parametrize(
    "file", sorted(FIXTURES.glob("v*/wide/*.fastoppo")), ids=lambda f: f"{f.parts[-3]}/{f.stem}"
)
def test_older_runs_open_whole_and_go_on(file, path):
    expected, run = np.load(file.with_name("expected.npz")), fo.load(file, adversary=wide.spoiler)
    run = through_a_file(run, path, adversary=wide.spoiler)
    found, wanted = wide.numbers(run), expected[f"{file.stem} opened"]
    if file.stem == "default-cycle":  # no file holds a policy for states that were never visited
        unvisited = np.setdiff1d(range(wide.S), run.agent._learner.table.states_at(0))
        for numbers in found, wanted:
            numbers[1 : 1 + 2 * wide.H * wide.S * wide.A].reshape(-1, wide.S, wide.A)[
                :, unvisited
            ] = 0
    np.testing.assert_allclose(found, wanted, atol=1e-14)
    run.play(20)
    if file.stem.startswith(("default", "psrl")):
        values = run.play(3000).values
        assert values[-500:].mean() > values[:9].mean()
    else:
        np.testing.assert_allclose(
            wide.numbers(run), expected[f"{file.stem} continued"], atol=1e-11
        )


def test_each_kind_has_a_fixture():
    assert {file.stem for file in FIXTURES.glob(f"v{VERSION}/*.fastoppo")} == set(objects())
    assert {type(obj) for obj in objects().values()} == set(CLASSES.values()) - {
        fo.Diagnostics,
        CLASSES["Tuples"],
    }


def test_the_file_holds_only_json_and_plain_arrays(path):
    fo.save(objects()["run"], path)
    with zipfile.ZipFile(path) as archive, np.load(path, allow_pickle=False) as arrays:
        assert json.loads(archive.read("manifest.json"))["version"] == VERSION
        assert {arrays[n].dtype.kind for n in arrays if n != "manifest.json"} <= set("fiub")


def test_truncated_and_damaged_files_are_named(path):
    fo.save(MDP, path)
    whole = path.read_bytes()
    middle = len(whole) // 2
    for broken in (
        whole[:-5],
        whole[:middle],
        whole[:middle] + bytes([whole[middle] ^ 1]) + whole[middle + 1 :],
    ):
        path.write_bytes(broken)
        with pytest.raises(ValueError, match="truncated or damaged"):
            fo.load(path)


def test_foreign_and_newer_files_are_named(path):
    path.write_bytes(pickle.dumps(MDP))
    with pytest.raises(ValueError, match="not a fastoppo checkpoint"):
        fo.load(path)
    for manifest, message in (
        ({}, "not a fastoppo"),
        ({"format": "fastoppo checkpoint", "version": 99}, "newer"),
    ):
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("manifest.json", json.dumps(manifest))
        with pytest.raises(ValueError, match=message):
            fo.load(path)


def test_a_failed_write_leaves_the_old_checkpoint_whole(path, monkeypatch):
    fo.save(MDP.spec, path)

    def full_disk(descriptor):
        raise OSError("No space left on device")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        fo.save(MDP, path)
    assert fo.load(path) == MDP.spec
    assert list(path.parent.iterdir()) == [path]


def test_code_is_never_saved(path):
    with pytest.raises(TypeError, match="use pickle"):
        fo.save(lambda: 0, path)
    fo.save(fo.Run(fo.CountOPPO(MDP.spec), MDP, adversary=lambda k, last: MDP.rewards), path)
    with pytest.raises(ValueError, match="pass it as `adversary`"):
        fo.load(path)


def forged(member, rng):
    """One member of a zip with a wrong byte, number or size."""
    if member.startswith(b"{") and rng.random() < 0.8:
        numbers = list(re.finditer(rb"(?<=[ \[])-?[\d.]+|true|false|null", member))
        spot, wrong = (
            rng.choice(numbers),
            rng.choice(["-1", "0", "1", "7", "4e9", "4000000000", "null"]),
        )
        return member[: spot.start()] + wrong.encode() + member[spot.end() :]
    if member.startswith(b"\x93NUMPY") and rng.random() < 0.7:
        array, file = np.load(io.BytesIO(member)).copy(), io.BytesIO()
        if array.size and rng.random() < 0.8:
            wrong = [-2, -1, 0, 1, 5, 99, 2**31 - 1] + [np.nan, 1e308] * (array.dtype.kind == "f")
            array.flat[rng.integers(array.size)] = np.array(rng.choice(wrong)).astype(array.dtype)
        np.save(file, array if rng.random() < 0.9 else array.astype(np.uint8))
        return file.getvalue()
    return flipped(member, rng)


def flipped(content, rng):
    content = bytearray(content)
    content[rng.integers(min(len(content), rng.choice([128, 10**9])))] ^= 1 << rng.integers(8)
    return bytes(content)


@pytest.mark.filterwarnings("ignore")
@settings(max_examples=1500)
@given(st.sampled_from(sorted(FIXTURES.rglob("*.fastoppo"))), st.integers(0, 2**32), st.booleans())
def test_a_damaged_file_raises_value_error_or_is_safe_to_use(
    tmp_path_factory, file, seed, mend_crcs
):
    rng, path = np.random.default_rng(seed), tmp_path_factory.getbasetemp() / "damaged"
    if mend_crcs:
        with zipfile.ZipFile(file) as old, zipfile.ZipFile(path, "w") as new:
            victim = rng.choice(old.namelist()) if rng.random() < 0.6 else "manifest.json"
            for name in old.namelist():
                new.writestr(
                    name, forged(old.read(name), rng) if name == victim else old.read(name)
                )
    else:
        path.write_bytes(flipped(file.read_bytes(), rng))
    try:
        obj = fo.load(path, adversary=wide.spoiler)
    except ValueError:
        return
    mdp = fo.load(FIXTURES / "v1/mdp.fastoppo")
    if not mend_crcs:  # the bit was one that a zip does not use
        whole = fo.load(file, adversary=wide.spoiler)
        observe = wide.numbers if file.parent.name == "wide" else lambda o: behaviour(o, mdp)
        np.testing.assert_array_equal(observe(obj), observe(whole))
    try:
        numbers = behaviour(obj, mdp)
    except (ValueError, TypeError, MemoryError):  # it may not fit the model, or be too large to use
        return
    assert not np.isnan(np.array(numbers, float)).any()


@pytest.mark.parametrize("name", ["mdp", "default", "events-run"])
def test_rows_that_are_not_distributions_are_refused(name, path):
    fo.save(objects()[name], path)
    with zipfile.ZipFile(path) as archive:
        members = {member: archive.read(member) for member in archive.namelist()}
    key = rb'"(?:policy|probabilities)": {"array": (\d+)'
    victim, file = f"{int(re.search(key, members['manifest.json'])[1])}.npy", io.BytesIO()
    np.save(file, np.load(io.BytesIO(members[victim])) / 2)
    with zipfile.ZipFile(path, "w") as archive:
        for member, content in {**members, victim: file.getvalue()}.items():
            archive.writestr(member, content)
    with pytest.raises(ValueError, match="not a distribution"):
        fo.load(path)


@pytest.mark.parametrize("horizon", [6, math.inf])
@pytest.mark.parametrize("linear", [False, True])
@pytest.mark.parametrize("kind", ["full", "observed", "adversary"])
def test_runs_on_events_and_without_a_horizon_go_on_bit_for_bit(kind, linear, horizon, path):
    mdp, events = fo.envs.lost_sales(horizon=horizon, discount=0.8)
    drift = fo.adversaries.Drift([mdp.rewards, mdp.rewards / 2], 7)
    options = {"adversary": drift} if kind == "adversary" else {"feedback": kind}
    make = partial(fo.OPPO, features=events) if linear else fo.CountOPPO
    unbroken, run = (fo.Run(make(mdp.spec), mdp, seed=0, **options) for _ in range(2))
    for episodes in 0, 1, 30, 29:
        run.play(episodes)
        run = through_a_file(run, path)
    np.testing.assert_array_equal(run.result.regret, unbroken.play(60).regret)
    assert_same_agent(run.agent, unbroken.agent)
    assert run.mdp.state_labels == mdp.state_labels


def test_a_file_that_claims_more_memory_than_there_is_is_refused(path):
    fo.save(fo.OPPO(fo.Spec(3, 2, 2), fo.features.Canonical(3, 2)), path)
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    manifest = members["manifest.json"].replace(b'"n_states": 3', b'"n_states": 2000000000')
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in {**members, "manifest.json": manifest}.items():
            archive.writestr(name, content)
    with pytest.raises(ValueError, match="more memory than there is"):
        fo.load(path)


def test_a_large_run_between_sweeps_goes_on_bit_for_bit(path):
    mdp = fo.envs.random_sparse(3000)
    adversary = fo.adversaries.Adaptive([mdp.rewards, 1 - mdp.rewards])
    options = {"adversary": adversary, "regret_every": "auto", "seed": 0}
    run, unbroken = (fo.Run(fo.CountOPPO(mdp.spec), mdp, **options) for _ in range(2))
    run.play(777)
    run = through_a_file(run, path)
    np.testing.assert_array_equal(run.play(723).regret, unbroken.play(1500).regret)
    assert_same_agent(run.agent, unbroken.agent)
