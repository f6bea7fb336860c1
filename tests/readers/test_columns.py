"""Tables whose other columns change their meaning, logs, and models that depend on the step."""

import io
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import fastoppo as fo

HEADER = "state,action,next_state,probability,reward"


def value(text, horizon, **options):
    return fo.solve(fo.MDP.from_csv(io.StringIO(text), horizon, **options)).value


@pytest.mark.parametrize("title", ["done", "Terminated", "is_terminal"])
@pytest.mark.parametrize(("yes", "no"), [("True", "False"), ("1", "0"), ("yes", "")])
def test_a_row_that_is_done_ends_the_episode(title, yes, no):
    assert (
        value(f"{HEADER},{title}\na,go,b,1,1,{no}\nb,go,a,0.5,2,{yes}\nb,go,,0.5,4,{yes}\n", 9) == 4
    )


@pytest.mark.parametrize(("title", "first"), [("step", 0), ("Period", 1), ("t", 2020)])
def test_each_step_has_its_own_rows(title, first):
    rows = [
        f"{first + h},hold,wait,hold,1,0\n{first + h},hold,sell,sold,1,{p}"
        for h, p in enumerate([1, 9, 4])
    ]
    text = "\n".join([f"{title},{HEADER}", *rows])
    assert value(text, 3, terminal="sold") == 9
    with pytest.raises(ValueError, match="3 of them, but the horizon is 4"):
        value(text, 4, terminal="sold")
    with pytest.raises(ValueError, match="'sold' can be reached at step 2"):
        value(f"{text}\n{first + 1},sold,wait,sold,1,0", 3)


def test_costs_are_minimised_and_read_as_costs():
    text = "s,a,sp,p,{}\nx,cheap,x,1,1\nx,dear,x,1,5\nx,never,x,1,inf\n"
    assert (
        value(text.format("Cost"), 3) == value(text.format("eur"), 3, columns={"cost": "eur"}) == 3
    )
    with pytest.raises(ValueError, match="as cost if less is"):
        value(text.format("eur"), 3)
    with pytest.warns(UserWarning, match="read as a reward"):
        assert value(text.format("cost").replace("inf", "0"), 3, columns={"reward": "cost"}) == 15
    with pytest.raises(ValueError, match="both 'r' and 'cost'"):
        value("s,a,sp,p,r,cost\nx,go,x,1,2,1\n", 3)


@pytest.mark.filterwarnings("ignore:.*went unread")
def test_an_unknown_column_is_named_and_rescaling_is_not_advised():
    text = f"season,{HEADER}\nsummer,x,go,x,1,5\n"
    with pytest.warns(UserWarning, match="'season' went unread"):
        value(f"{text}winter,y,go,y,1,1\n", 2)
    with pytest.raises(ValueError, match="'season' went unread"):
        value(f"{text}winter,x,go,x,1,1\n", 2, normalize=True)
    assert value(text, 2, columns={"ignore": "season"}) == 10
    with pytest.raises(ValueError, match="'season', which went unread") as error:
        value(f"{text}winter,x,go,x,1,1\n", 2)
    assert "normalize" not in str(error.value)


@pytest.mark.parametrize(
    ("cell", "number"), [("１２．５", 12.5), ("－３", -3), ("12.5-", -12.5), ("５０％", 0.5)]
)
def test_full_width_digits_and_a_trailing_minus(cell, number):
    assert value(f"{HEADER}\n１,go,1,１,{cell}\n", 1) == number


def test_a_data_frame_and_a_pipe_are_read_like_a_file():
    text = f"{HEADER}\nx,go,y,1,1.125\ny,go,x,1,2\n"
    frame = pd.read_csv(io.StringIO(text))
    for table in frame, frame.set_index(["state", "action"]):
        assert fo.solve(fo.MDP.from_csv(table, 3)).value == 4.25
    command = [sys.executable, "-Pm", "fastoppo", "solve", "/dev/stdin", "--horizon", "3"]
    assert "4.25" in subprocess.run(command, input=text, capture_output=True, text=True).stdout


def test_a_log_gives_its_frequencies_and_reports_what_it_never_tried():
    rows = [("new", "run", 5, "new")] * 3 + [
        ("new", "run", 1, "worn"),
        ("worn", "mend", -2, "gone"),
    ]
    with pytest.warns(UserWarning, match=r"never tried 2 pairs.*\('new', 'mend'\)"):
        mdp = fo.MDP.from_log(pd.DataFrame(rows, columns=["s", "a", "r", "sp"]), 2)
    assert fo.solve(mdp).value == pytest.approx(4 + 0.75 * 4 - 0.25 * 2)
    assert mdp.spec.available[0].tolist() == [True, False]


def test_a_log_of_episodes_needs_no_next_states_and_no_order():
    text = "episode,step,state,action,cost,done\n2,0,b,go,3,1\n1,1,b,go,1,1\n1,0,a,go,4,0\n"
    mdp = fo.MDP.from_log(io.StringIO(text), 5)
    assert dict(zip(mdp.state_names, mdp.initial, strict=True))["a"] == 0.5
    assert fo.solve(mdp).value == 0.5 * 6 + 0.5 * 2


def test_a_state_may_be_bounded_by_the_horizon_alone():
    def outcomes(pot, move):
        return [(0.5, pot + 1, 0), (0.5, 0, 0)] if move == "wait" else [(1, 0, pot**2)]

    mdp = fo.MDP.from_function(outcomes, ["wait", "cash"], 3, 0, terminal_reward=abs, max_states=50)
    assert mdp.state_labels == (0, 1, 2, 3)
    assert fo.solve(mdp).value == 0.25 * 4 + 0.25 * 1 + 0.5 * 0.5
    with pytest.raises(ValueError, match="limit of 50 states"):
        fo.MDP.from_function(outcomes, ["wait"], 60, 0, max_states=50)


def test_outcomes_may_depend_on_the_step():
    def outcomes(h, held, sell):
        assert h or held
        return [(1, held and not sell, [1, 9, 4][h] * held * sell)]

    with pytest.raises(TypeError, match="step comes first"):
        fo.MDP.from_function(lambda state, action, h: [], [0], 3, 0)
    mdp = fo.MDP.from_function(outcomes, [False, True], 3, True)
    assert fo.solve(mdp).value == 9
    assert np.array_equal(fo.solve(mdp).actions[:2, 0], [0, 1])
