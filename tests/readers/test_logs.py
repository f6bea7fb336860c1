"""Logs as people keep them. Each is written from one tidy log, and must give that log's counts."""

import io
import math

import numpy as np
import pandas as pd
import polars as pl
import pytest

import fastoppo as fo

pytestmark = pytest.mark.filterwarnings("error")
BARE = ["state", "action", "reward"]


def tidy(units=1, length=90):
    rng = np.random.default_rng(3)
    states, actions = (
        rng.integers(3, size=(units, length + 1)),
        rng.integers(2, size=units * length),
    )
    log = pd.DataFrame(list(np.ndindex(units, length)), columns=["episode", "step"])
    log = log.assign(state=states[:, :-1].ravel(), action=actions)
    return log.assign(reward=700.25 * log.state - 3.5 * actions, next_state=states[:, 1:].ravel())


ONE, MANY = tidy(), tidy(6, 15)


def all_but_last(log):
    return log[log.step < log.step.max()]


def assert_reads_as(given, rows, **options):
    """The model has the frequencies and the rewards of these rows of a tidy log."""
    mdp = fo.MDP.from_log(io.StringIO(given) if isinstance(given, str) else given, 4, **options)
    following = np.where(rows.get("done", False), 3, rows.next_state)
    shares = pd.crosstab([rows.state, rows.action], following, normalize="index")
    pairs = (2 * np.arange(3)[:, None] + np.argsort(mdp.action_names)).ravel()
    np.testing.assert_allclose(mdp.transitions.toarray()[pairs], shares)
    paid = rows.groupby(["state", "action"]).reward.mean()
    np.testing.assert_allclose(mdp.rewards.ravel()[pairs], paid)


DAYS = pd.date_range("2029-01-20", periods=90)
CLOCKS = {
    "dates": DAYS,
    "ISO": DAYS.strftime("%Y-%m-%d"),
    "day first": DAYS.strftime("%d/%m/%Y"),
    "month first": DAYS.strftime("%m/%d/%y"),
    "compact": DAYS.strftime("%Y%m%d"),
    "names of months": DAYS.strftime("%d %b %Y"),
    "months": pd.date_range("2020-01-01", periods=90, freq="MS"),
    "periods": pd.period_range("2020-01", periods=90, freq="M"),
    "weeks": pd.date_range("2020-01-01", periods=90, freq="W"),
    "across a change of the clocks": pd.date_range("2029-03-24", periods=90, freq="h", tz="CET"),
    "times of day": pd.date_range("2029-01-01 06:00", periods=90, freq="10min").strftime("%H:%M"),
    "durations": pd.to_timedelta(np.arange(90), "h"),
    "quarters": pd.period_range("2001Q1", periods=90, freq="Q"),
    "weeks as periods": pd.period_range("2020-01-06", periods=90, freq="W"),
    "with the weekday and the zone": DAYS.strftime("%a, %d %b %Y %H:%M UTC"),
    "floats": np.arange(90) * 0.1,
}


@pytest.mark.parametrize("as_text", [False, True])
@pytest.mark.parametrize("clock", CLOCKS)
def test_rows_are_put_in_the_order_of_their_clock(clock, as_text):
    given = ONE[BARE].assign(time=CLOCKS[clock]).sample(frac=1, random_state=0)
    assert_reads_as(given.to_csv(index=False) if as_text else given, all_but_last(ONE))


def test_each_unit_has_its_own_clock_and_may_be_named_by_several_columns():
    given = MANY[BARE].assign(shop=MANY.episode % 2, year=MANY.episode // 2, date=DAYS[MANY.step])
    given = given.sort_values("date", ascending=False)
    assert_reads_as(given, all_but_last(MANY), columns={"episode": ["shop", "year"]})


def test_a_step_that_restarts_begins_an_episode():
    assert_reads_as(MANY[["step", *BARE]], all_but_last(MANY))


def test_no_transition_is_read_across_a_gap():
    given = ONE[BARE].assign(date=DAYS).drop([10, 40, 41])
    with pytest.warns(UserWarning, match="2 gaps") as caught:
        assert_reads_as(given, ONE.drop([9, 10, 39, 40, 41, 89]))
    assert len(caught) == 1


@pytest.mark.parametrize("missing", ["", "NA", "NaN", "null", "?", "-", "\\N"])
def test_a_missing_value_is_no_state(missing):
    given = ONE[BARE].astype({"state": "Int64"})
    given.loc[20, "state"] = None
    with pytest.warns(UserWarning, match="missing state"):
        assert_reads_as(given.to_csv(index=False, na_rep=missing), ONE.drop([19, 20, 89]))


def test_a_time_that_repeats_is_refused_by_its_column():
    given = MANY[BARE].assign(date=DAYS[MANY.step]).sort_values("date", ascending=False)
    with pytest.raises(ValueError, match=r"'date' repeats.*episode"):
        fo.MDP.from_log(given, 4)
    with pytest.raises(ValueError, match=r"'step' repeats.*episode"):
        fo.MDP.from_log(MANY[["step", *BARE]].sort_values("step"), 4)


@pytest.mark.parametrize(
    ("dates", "words"),
    [
        (DAYS[ONE.step // 3], "repeats"),
        (DAYS.where(ONE.step % 7 > 0), "missing"),
        ([f"{day}. März" for day in range(90)], "neither numbers nor dates"),
    ],
)
def test_dates_that_do_not_order_the_rows_are_refused_until_set_aside(dates, words):
    with pytest.raises(ValueError, match=f"'date' .*{words}"):
        fo.MDP.from_log(ONE[BARE].assign(date=dates), 4)
    assert_reads_as(ONE[BARE].assign(date=dates), all_but_last(ONE), columns={"ignore": "date"})


def test_a_day_and_a_month_that_could_be_swapped_are_refused():
    months = pd.date_range("2020-01-01", periods=90, freq="MS").strftime("%d/%m/%Y")
    with pytest.raises(ValueError, match="swapped"):
        fo.MDP.from_log(ONE[BARE].assign(date=months), 4)
    assert_reads_as(ONE[BARE].assign(date=months), all_but_last(ONE), dayfirst=True)


@pytest.mark.parametrize("as_text", [False, True])
@pytest.mark.parametrize("clock", ["dates", "periods", "durations"])
def test_an_index_of_times_is_the_clock(clock, as_text):
    given = ONE[BARE].set_index(CLOCKS[clock])[::-1]
    assert_reads_as(given.to_csv() if as_text else given, all_but_last(ONE))


@pytest.mark.parametrize("parts", [divmod(ONE.step, 3), (DAYS.year, DAYS.month, DAYS.day)])
def test_a_clock_may_take_several_columns(parts):
    clock = dict(zip("xyz", parts, strict=False))
    given = ONE[BARE].assign(**clock)[::-1]
    assert_reads_as(given, all_but_last(ONE), columns={"step": list(clock)})


def test_an_index_that_restarts_or_falls_is_refused():
    with pytest.raises(ValueError, match="does not count the rows"):
        fo.MDP.from_log(MANY[BARE].set_index(MANY.step.values), 4)
    with pytest.raises(ValueError, match="'id' does not count the rows"):
        fo.MDP.from_log(ONE[BARE].assign(id=-ONE.step), 4)
    assert_reads_as(ONE[BARE].to_csv(), all_but_last(ONE))


def test_a_row_of_empty_cells_parts_its_neighbours():
    parts = (x[BARE].to_csv(index=False, header=not k) + ",,\n" for k, x in MANY.groupby("episode"))
    with pytest.warns(UserWarning, match="missing state in 5 rows"):
        assert_reads_as("".join(parts), all_but_last(MANY))


def test_a_state_with_a_missing_part_is_no_state():
    states = [(x, math.nan if row == 20 else 1.0) for row, x in enumerate(ONE.state)]
    with pytest.warns(UserWarning, match="missing state"):
        assert fo.MDP.from_log(ONE[BARE].assign(state=states), 4).spec.n_states == 3


def test_a_last_row_with_only_a_state_may_hold_the_flag():
    lasts = MANY[MANY.step == 14]
    ends = pd.DataFrame({"episode": lasts.episode, "step": 15, "state": 0, "done": True})
    given = pd.concat([MANY.drop(columns="next_state").assign(done=False), ends])
    assert_reads_as(given, MANY.assign(done=MANY.step == 14))


def test_actions_that_led_into_their_rows_are_shifted_on_request():
    given = MANY[["episode", *BARE]].copy()
    given[["action", "reward"]] = given.groupby("episode")[["action", "reward"]].shift()
    with pytest.raises(ValueError, match="shift"):
        fo.MDP.from_log(given, 4)
    assert_reads_as(given, all_but_last(MANY), columns={"previous_action": "action"})


def test_records():
    assert_reads_as(ONE.to_dict("records"), ONE)
    assert_reads_as(ONE.to_records(index=False), ONE)
    assert_reads_as(pl.DataFrame(ONE.to_dict("list")), ONE)


def test_a_count_weighs_its_row_on_request():
    counted = ONE.groupby([*BARE, "next_state"]).size().reset_index(name="count")
    with pytest.raises(ValueError, match="'count' may be"):
        fo.MDP.from_log(counted, 4, 0)
    assert_reads_as(counted, ONE, initial=0, columns={"weight": "count"})
    mdp = fo.MDP.from_log(ONE, 4)
    fo.Labelled(agent := fo.CountOPPO(mdp.spec), mdp).learn(counted, columns={"weight": "count"})
    assert agent.counts().sum() == len(ONE)


def test_a_word_that_may_mark_a_missing_state_is_refused_until_settled():
    given = ONE[BARE].assign(state=np.where(ONE.step == 20, "N/A", ONE.state.map("s{}".format)))
    with pytest.raises(ValueError, match="line 22: 'N/A' may be a state"):
        fo.MDP.from_log(given, 4)
    for missing, n_states in (["N/A"], 3), ([], 4):
        with pytest.warns(UserWarning, match="missing state|never tried"):
            assert fo.MDP.from_log(given, 4, missing=missing).spec.n_states == n_states


def test_the_last_row_of_a_log_is_no_free_exit():
    log = {"state": ["ok"] * 9, "action": ["service"] * 8 + ["overhaul"], "cost": [1] * 8 + [5]}
    with pytest.warns(UserWarning, match="as the worst pair"):
        assert fo.solve(fo.MDP.from_log(log, 30)).value == 30


def test_ends_do_not_count_more_where_other_next_states_are_lost():
    """One in five ends at each of two steps, and the second step's next state is not recorded."""
    rows = [(k, 0, 0, 0, 1, k % 5 == 0) for k in range(500)]
    rows += [(k, 1, 0, 0, 1, k // 5 % 5 == 0) for k in range(500) if k % 5]
    log = pd.DataFrame(rows, columns=["episode", "step", *BARE, "done"])
    mdp, wanted = fo.MDP([[[1]]], [[1]], 6), sum(0.8**h for h in range(6))
    fo.Labelled(agent := fo.CountOPPO(mdp.spec), mdp).learn(log)
    found = fo.solve(fo.MDP.from_log(log, 6)).value, agent.recommend().value
    assert found == pytest.approx([wanted, wanted])
    with pytest.raises(ValueError, match="depends on the outcome"):
        agent.certificate()


def test_shuffled_transitions_show_no_start():
    mdp = fo.MDP(np.full((3, 2, 3), 1 / 3), np.zeros((3, 2)), 4, reward_range=(-4, 1401))
    shuffled = ONE[[*BARE, "next_state"]].sample(frac=1, random_state=0)
    fo.Labelled(agent := fo.CountOPPO(mdp.spec), mdp).learn(shuffled)
    with pytest.raises(ValueError, match="initial="):
        agent.certificate()
    assert agent.certificate(initial=2).lower > agent.certificate(initial=0).lower


def test_a_column_that_is_blank_by_its_outcome_leaves_a_certificate_true():
    def step(_, baked, asked):
        return 0, 4 * min(baked, asked) - baked, {"asked": asked}

    bakery, asked = fo.features.Events(step, range(6), [3], 0), np.arange(1200) % 6
    log = pd.DataFrame({"state": 0, "action": 3, "reward": 4 * np.minimum(asked, 3) - 3})
    agent = fo.OPPO(bakery.spec(1), bakery)
    fo.Labelled(agent).learn(log.assign(asked=np.where(asked < 3, asked, np.nan)))
    assert 3.5 < agent.certificate().lower < 5 < agent.certificate().upper


def test_trailing_zeros_make_no_other_state():
    assert_reads_as(ONE.assign(next_state=ONE.next_state.map("{:.2f}".format)), ONE)


def test_two_currencies_are_refused():
    given = ONE.assign(reward=[f"{'$€'[row > 50]}{x}" for row, x in enumerate(ONE.reward)])
    with pytest.raises(ValueError, match=r"line 53.*another currency"):
        fo.MDP.from_log(given, 4)


@pytest.mark.parametrize("title", ["id", "store_id", "patient", "week"])
def test_an_unread_column_that_may_be_a_unit_or_a_clock_is_refused(title):
    with pytest.raises(ValueError, match=title):
        fo.MDP.from_log(MANY[BARE].assign(**{title: MANY.episode}), 4)


def test_a_column_of_earlier_actions_is_refused():
    given = ONE[BARE].rename(columns={"action": "prev_order"})
    with pytest.raises(ValueError, match=r"prev_order.*shift"):
        fo.MDP.from_log(given, 4, columns={"action": "prev_order"})


def test_each_episode_may_end_with_a_row_that_has_only_a_state():
    lasts = MANY[MANY.step == 14]
    ends = pd.DataFrame({"episode": lasts.episode, "step": 15, "state": lasts.next_state})
    assert_reads_as(pd.concat([MANY.drop(columns="next_state"), ends]), MANY)


@pytest.mark.parametrize("kind", [bool, float])
def test_a_row_that_is_done_needs_no_next_state(kind):
    rows = MANY.assign(done=MANY.step == 14)
    assert_reads_as(rows[BARE].assign(done=rows.done.astype(kind)).to_csv(index=False), rows)


def test_a_dict_of_arrays_as_in_offline_learning():
    given = {"observations": MANY.state, "actions": MANY.action, "rewards": MANY.reward}
    given |= {"terminals": np.zeros(90, np.float32), "timeouts": MANY.step == 14}
    assert_reads_as({key: np.array(x) for key, x in given.items()}, all_but_last(MANY))


@pytest.mark.parametrize(
    "write",
    [
        "£{:,.2f}".format,
        "{:.2f} kr".format,
        lambda x: f"$ {x:,.2f}" if x else "$ -",
        lambda x: f"{x:,.2f} €".translate(str.maketrans(".,", ",.")),
        lambda x: f"{'-' * (x < 0)}${abs(x)}",
    ],
)
def test_money(write):
    assert_reads_as(ONE.assign(reward=ONE.reward.map(write)).to_csv(sep=";", index=False), ONE)


def test_floats_that_differ_by_rounding_are_one_state():
    given = ONE.assign(state=(ONE.state + 1) / 10, next_state=(ONE.next_state + 1) * 0.1)
    mdp = fo.MDP.from_log(given, 4)
    assert sorted(mdp.state_names) == ["0.1", "0.2", "0.3"]


def test_a_model_from_a_log_answers_to_numbers_and_to_text():
    mdp = fo.MDP.from_log(ONE, 4)
    user = fo.Labelled(fo.CountOPPO(mdp.spec), mdp)
    user.learn(ONE)
    assert {user.recommend(0, state) for state in (2, "2", np.int8(2), 2.0)} == {"0"}


def counter():
    """The log has sales and no reward."""

    def step(_, stock, asked):
        return 0, 3 * min(stock, asked) - stock, {"sales": min(stock, asked)}

    shop, rng = fo.features.Events(step, range(4), range(1, 4), 0), np.random.default_rng(0)
    log = pd.DataFrame({"state": 0, "action": rng.integers(1, 4, 4000)})
    log["sales"] = np.minimum(log.action, rng.choice(4, 4000, p=[0.1, 0.2, 0.3, 0.4]))
    return fo.Labelled(fo.OPPO(shop.spec(math.inf, 0.9), shop)), log


def test_a_metric_tells_of_the_events_where_there_is_no_reward():
    user, log = counter()
    user.learn(log)
    np.testing.assert_allclose(user.agent.theta[0], [0.1, 0.2, 0.3, 0.4], atol=0.03)


def test_rows_that_no_event_explains_refuse_the_log_or_are_skipped():
    user, log = counter()
    log.loc[[5, 700, 701], "sales"] = 9
    with pytest.raises(ValueError, match="line 7"):
        user.learn(log)
    assert user.agent.episodes == 0
    with pytest.warns(UserWarning, match="skipped 3 of 4,000 rows, on lines 7, 702, 703"):
        user.learn(log, errors="skip")
    other, _ = counter()
    other.learn(log.drop([5, 700, 701]))
    np.testing.assert_allclose(user.agent.theta, other.agent.theta)


def test_sales_that_are_passed_as_demand_are_refused():
    user, log = counter()
    with pytest.raises(ValueError, match="censor"):
        user.learn(log.rename(columns={"sales": "event"}))
    assert user.agent.episodes == 0


@pytest.mark.parametrize("penalty", [0, 2])
def test_sales_are_told_from_demand_also_a_day_at_a_time_and_under_a_penalty(penalty):
    def step(_, stock, asked):
        return 0, 3 * min(stock, asked) - penalty * max(asked - stock, 0)

    def play(events):
        agent = fo.OPPO(shop.spec(1), shop)
        for event in events:
            agent.observe([0, 0], [0], [step(0, 3, event)[1]], events=[event])

    shop = fo.features.Events(step, range(10), [3], 0)
    demand = np.random.default_rng(0).poisson(3, 100).clip(0, 9)
    play(demand)
    with pytest.raises(ValueError, match="censor"):
        play(demand.clip(0, 3))


def test_events_learn_from_rows_that_are_done_and_have_no_next_state():
    def step(lives, _, hit):
        return lives - hit, 1 - hit

    game = fo.features.Events(step, [0, 1], lambda lives: ["play"] * (lives > 0), 1)
    user = fo.Labelled(fo.OPPO(game.spec(9), game, lam=1e-6))
    user.learn(io.StringIO("state,action,reward,done\n" + "1,play,1,0\n" * 3 + "1,play,0,1\n"))
    np.testing.assert_allclose(user.agent.theta[0], [0.75, 0.25], atol=1e-4)
