"""`Events` from labelled and compiled input, and the identity of labels."""

import collections
import csv
import enum
import pickle
import warnings

import numba
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import fastoppo as fo
from fastoppo._core.names import Index
from fastoppo._readers.step_function import StepFunction

Events = fo.features.Events
DIE = Events(lambda _, bet, face: (0, bet * face), range(4), [1, 2], 0, law=lambda _, bet: bet)
THROWS = pd.DataFrame({"bet": [2, 2, 2, 2, 1, 1], "face": [3, 3, 0, 3, 1, 3]})


@pytest.mark.parametrize(
    ("probabilities", "means"),
    [
        ({3: 0.25, 0: 0.75}, [0.75, 0.75]),
        (THROWS.face.value_counts(normalize=True), [13 / 6] * 2),
        (pd.crosstab(THROWS.bet, THROWS.face, normalize="index")[::-1], [2, 2.25]),
        (THROWS.groupby("bet").face.value_counts(normalize=True), [2, 2.25]),
        (stats.binom(3, 0.5), [1.5, 1.5]),
        ({2: stats.binom(4, 0.25), 1: [0, 1, 0, 0]}, [1, 1 - 0.25**4]),  # the last takes the tail
        (THROWS[["face"]].value_counts(normalize=True), [13 / 6] * 2),
        (pd.crosstab(THROWS.face, THROWS.bet, normalize="columns"), [2, 2.25]),
        (pd.crosstab(THROWS.bet, THROWS.face, normalize="index", margins=True), [2, 2.25]),
        (THROWS.groupby("bet").face.value_counts(normalize=True).unstack(), [2, 2.25]),
        ({(1, 3): 1.0, (2, 0): 0.5, (2, 1): 0.5}, [3, 0.5]),
        ({3: 1.0, 9: 0.0}, [3, 3]),
        (pd.DataFrame([[0, 1, 0, 0], [0, 0, 1, 0]]), [1, 2]),  # numbered rows go by position
        (xr.DataArray(np.eye(4)[:, 1:3], dims=["event", "law"]), [1, 2]),
        (lambda bet: stats.binom(bet, 0.5), [0.5, 1]),
        (stats.binom(3, [0.5, 1]), [1.5, 3]),
        (stats.hypergeom(6, 3, 3), [1.5, 1.5]),
        (stats.norm(1.5, 1), [1.5, 1.5]),  # a draw is rounded to the nearest event
    ],
)
def test_probabilities_go_by_their_labels(probabilities, means):
    np.testing.assert_allclose(DIE.model(probabilities, 1).rewards[0], np.multiply(means, [1, 2]))


def test_probabilities_whose_tail_was_cut_off_name_the_way_out():
    with pytest.raises(ValueError, match="tail"):
        DIE.model(stats.poisson.pmf(range(4), 1), 1)


def test_a_series_that_only_numbers_the_events_goes_by_position():
    coin = Events(lambda _, bet, gain: (0, gain), [10, 20], [0], 0)
    assert coin.model(pd.Series([0.25, 0.75]), 1).rewards[0, 0] == 17.5


def test_a_family_without_parameters_is_no_distribution():
    with pytest.raises(TypeError, match="`family`"):
        DIE.model(stats.poisson, 1)


def test_a_model_takes_a_terminal_reward_and_a_reward_range():
    walk = Events(lambda x, _, e: (min(x + e, 3), 0), [0, 1], [0], 0)
    mdp = walk.model([0.5, 0.5], 2, terminal_reward=lambda x: x * x, reward_range=(0, 20))
    assert (fo.solve(mdp).value, mdp.spec.reward_range) == (1.5, (0, 20))


def test_arrays_are_aligned_by_their_dimensions_and_indexes():
    rng, axes = np.random.default_rng(0), {"state": range(3), "action": range(3), "event": range(3)}
    plain = rng.integers(3, size=(3, 3, 3)), rng.random((3, 3, 3))
    turned = (xr.DataArray(x, axes).transpose("event", "state", "action")[:, ::-1] for x in plain)
    one, other = (Events.from_arrays(*x).model([0.1, 0.3, 0.6], 3) for x in (plain, turned))
    np.testing.assert_array_equal(fo.solve(one).v, fo.solve(other).v)


def test_tables_with_tuple_labels_and_nullable_numbers_are_aligned():
    cells, table = [(0, 1), (1, 0)], np.array([[1, 2], [3, 4]])
    frame = pd.DataFrame(table, pd.MultiIndex.from_tuples(cells), ["a", "b"], dtype="Int32")
    names = {"state_names": cells, "action_names": ["a", "b"]}
    mdp = fo.MDP(np.full((2, 2, 2), 0.5), frame.iloc[::-1, ::-1], 1, **names)
    np.testing.assert_array_equal(mdp.rewards, table)


def test_a_missing_pair_is_no_cost_of_nothing():
    costs = pd.Series({(0, 0): 5, (0, 1): 6, (1, 0): 7})
    with pytest.raises(ValueError, match="state 1, action 1"):
        fo.MDP(np.full((2, 2, 2), 0.5), costs, 1, costs=True)


def test_an_axis_is_not_turned_for_a_word_that_only_ends_as_another_role():
    table = pd.DataFrame([[0.0, 1], [0, 0]]).rename_axis(index="transaction", columns="estate")
    np.testing.assert_array_equal(fo.MDP(np.full((2, 2, 2), 0.5), table, 1).rewards, table)


Shelf, Size = collections.namedtuple("Shelf", "stock due"), enum.IntEnum("Size", "small large")


def test_a_number_is_one_label_whatever_its_type_also_after_a_checkpoint(tmp_path):
    shop = Events(lambda x, size, e: (Shelf(np.int16(e), size), size), [0, 1], Size, Shelf(0, 1))
    assert shop.n_states == 4
    user = fo.Labelled(fo.OPPO(shop.spec(2), shop))
    user.observe([(0, 1), (1.0, np.int64(2))], [2], [2], terminated=False)
    fo.save(user.agent, tmp_path / "agent")
    for each in user, fo.Labelled(fo.load(tmp_path / "agent")):
        states = Shelf(1, Size.large), (1, 2), (np.uint8(1), 2.0)
        assert [each.recommend(0, state) for state in states] == [2, 2, 2]


def test_named_tuples_keep_their_names_also_after_a_checkpoint(tmp_path):
    shop = Events(lambda x, a, e: (Shelf(e, x.stock), e), [0, 1], [0], Shelf(0, 1))
    fo.save(mdp := shop.model([0.5, 0.5], 2), tmp_path / "model")
    loaded = fo.load(tmp_path / "model")
    for each in mdp, loaded, pickle.loads(pickle.dumps(loaded)):
        assert each.state_names[0] == "Shelf(stock=0, due=1)"
        assert each.state_labels[0].due == 1


@pytest.mark.parametrize("names", [[Shelf(0, 1), Shelf(1, 0)], [(0, 1), (1, 0)]])
@pytest.mark.parametrize("written", ["(0, 1)", "(0,1)", "[0, 1]", "(np.int64(0), 1.0)"])
def test_a_tuple_is_found_by_its_text(names, written):
    assert Index("state", names).number(written) == 0


def test_states_that_differ_by_rounding_are_refused():
    with pytest.raises(ValueError, match="round"):
        Events(lambda x, a, e: (min(max(x + a, 0.0), 0.5), 0), [0], [0.1, -0.3], 0.0)


def test_actions_and_laws_that_differ_by_rounding_are_refused():
    with pytest.raises(ValueError, match=r"the actions 0\.3 and 0\.30000000000000004"):
        Events(lambda x, a, e: (1, 0), [0], lambda x: [0.1 + 0.2 if x else 0.3], 0)
    with pytest.raises(ValueError, match="the laws"):
        Events(lambda x, a, e: (0, 0), [0], [0, 1], 0, law=lambda x, a: 0.1 + 0.2 if a else 0.3)


def test_an_axis_is_not_turned_for_one_word_of_its_title():
    table = pd.DataFrame([[0.0, 1], [0, 0]])
    with pytest.raises(ValueError, match="'last_action'"):
        fo.MDP(np.full((2, 2, 2), 0.5), table.rename_axis(index="last_action"), 1)
    mdp = fo.MDP(np.full((2, 2, 2), 0.5), table.rename_axis(index="action_id"), 1)
    np.testing.assert_array_equal(mdp.rewards, table.T)


def test_an_agents_policy_is_written_in_its_labels(tmp_path):
    dial = Events(lambda x, turn, e: (7, 0), [0], [-1.5], 9)
    fo.write_policy(tmp_path / "policy.csv", fo.OPPO(dial.spec(1), dial))
    rows = csv.DictReader((tmp_path / "policy.csv").read_text().splitlines())
    assert {(row["state"], row["action"]) for row in rows} == {("9", "-1.5"), ("7", "-1.5")}


NUMBERS = st.sampled_from([1, 2, 0.5, 1.5, np.int32(1), np.float32(0.5)])


@settings(max_examples=12)
@given(NUMBERS, NUMBERS, NUMBERS, st.sampled_from([0, 0.0, 0.5]), st.booleans())
def test_compiled_and_plain_functions_give_one_model(unit, order, key, start, pairs):
    def single(x, action, event):
        return min(max(x + action - unit * event, 0), 3), x * 0.5 - action, Shelf(x, event)

    def paired(x, action, event):
        return (min(max(x[0] + action - unit * event, 0), 3), event), x[1] - action, Shelf(1, 2)

    def law(x, action):
        return key * action

    step, initial = (paired, (start, 0)) if pairs else (single, start)
    with warnings.catch_warnings(action="ignore"):
        plain, compiled = (
            Events(wrap(step), range(3), [0, order], initial, law=wrap(law))
            for wrap in (lambda function: function, numba.njit)
        )
    assert sorted(plain.state_labels) == sorted(compiled.state_labels)
    assert (plain.action_labels, sorted(plain.laws)) == (
        compiled.action_labels,
        sorted(compiled.laws),
    )
    laws = {key: stats.binom(2, 1 / (2 + key)) for key in plain.laws}
    one, other = (fo.solve(events.model(laws, 5)).totals for events in (plain, compiled))
    assert one == pytest.approx(other)


def test_a_step_with_mixed_types_of_integers_and_metrics_stays_compiled(monkeypatch):
    monkeypatch.delattr(StepFunction, "blocks")
    step = numba.njit(lambda x, a, e: ((np.int32(e), a), 0.5 * e, Shelf(e, 0.25)))
    coin = Events(step, range(2), range(2), (0, 0)).model([0.5, 0.5], 4)
    assert fo.solve(coin).totals == {"reward": 1, "stock": 2, "due": 1}


@pytest.mark.parametrize("law", [stats.poisson(50), stats.norm(0, 2)])
def test_a_distribution_that_lies_beyond_the_events_is_refused(law):
    with pytest.raises(ValueError, match="beyond the events"):
        DIE.model(law, 1)
