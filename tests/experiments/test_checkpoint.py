import copy
import json
import os
import pickle
import zipfile
from pathlib import Path

import numpy as np
import pytest
from fixtures.make import behaviour, objects
from samples import AGENTS, assert_same_agent, small_mdp

import fastoppo as fo

FIXTURES = Path(__file__).parents[1] / "fixtures"
MDP = small_mdp(S=40)
TABLES = [MDP.rewards, 1 - MDP.rewards, MDP.rewards**2]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "checkpoint"


def through_a_file(obj, path, **options):
    fo.save(obj, path)
    return fo.load(path, **options)


@pytest.mark.parametrize("name", AGENTS)
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"adversary": fo.adversaries.Drift(TABLES, 7), "regret_every": 4},
        {"adversary": fo.adversaries.Switch(TABLES, 9), "output_policy": True},
        {"adversary": fo.adversaries.Adaptive(TABLES, 0.9)},
        {"adversary": lambda k, last: TABLES[last[1][0] if last else 0], "diagnostics": True},
        {"feedback": "observed", "noise": 0.5},
    ],
)
def test_a_saved_run_goes_on_bit_for_bit(name, options, path):
    unbroken, run = (fo.Run(AGENTS[name](MDP.spec), MDP, seed=0, **options) for _ in range(2))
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
    np.testing.assert_allclose(behaviour(fo.load(file), mdp), expected[file.stem], atol=1e-9)


def test_each_kind_has_a_fixture():
    assert {file.stem for file in FIXTURES.glob("v1/*.fastoppo")} == set(objects())


def test_the_file_holds_only_json_and_plain_arrays(path):
    fo.save(objects()["run"], path)
    with zipfile.ZipFile(path) as archive, np.load(path, allow_pickle=False) as arrays:
        assert json.loads(archive.read("manifest.json"))["version"] == 1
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
