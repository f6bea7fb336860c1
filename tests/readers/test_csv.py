import numpy as np
import pytest

import fastoppo as fo

CLEAN = """state,action,next_state,probability,reward
café,wait,café,0.75,1.5
café,wait,home,0.25,-2
café,leave,home,1,0
home,wait,home,0.5,1250.5
home,wait,home,0.5,0
"""
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "model.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return fo.MDP.from_csv(path, 3, **options)

    return read


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        SEMICOLONS,
        "sep=;\n" + SEMICOLONS.replace("1250", "1.250"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " , "),
        CLEAN.replace("\n", ",,\n\n,,,,\n"),
        "My model, state of May\n\n" + CLEAN,
        CLEAN.replace("state,action,next_state", "STATE,Action,Next State"),
        "\n".join(",".join(["note", *line.split(",")[::-1]]) for line in CLEAN.splitlines()),
        CLEAN.replace("0.75", "75%").replace("0.25", "1/4").replace("-2", "\u22122"),
        CLEAN.replace("1250.5", '"1,250.5"'),
        CLEAN.replace("café,leave", "cafe\u0301,leave"),
    ],
)
def test_files_as_people_save_them_give_the_same_model(read, content):
    mdp = read(content)
    assert (mdp.state_names, mdp.action_names) == (("café", "home"), ("wait", "leave"))
    assert mdp.transitions.toarray().tolist() == [[0.75, 0.25], [0, 1], [0, 1], [0, 0]]
    assert mdp.spec.available.tolist() == [[True, True], [True, False]]
    assert mdp.rewards[mdp.spec.available].tolist() == [0.625, 0, 625.25]
    assert mdp.initial.tolist() == [1, 0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "found no header"),
        (CLEAN.splitlines()[0], "no transitions"),
        (CLEAN.replace(",reward", ",pay"), "line 1: the header lacks reward"),
        (CLEAN.replace("reward", "reward,State"), "line 1: the column state appears twice"),
        (CLEAN.replace("0.25", "0.15"), "line 2: .* state 'café', action 'wait' sum to 0.9"),
        (CLEAN.replace("0.25", "-0.25"), "line 3: the probability -0.25"),
        ("title\n" + CLEAN.replace("-2", "nan"), "line 4: the reward 'nan' is not a finite number"),
        (CLEAN.replace("-2", ""), "line 3: the reward is missing"),
        (CLEAN.replace("1.5", "1,5"), "line 2: it has 6 cells"),
        (CLEAN.replace("leave,home", "leave,hom"), "line 4: the next_state 'hom' has no rows"),
        (SEMICOLONS.replace("-2", "0.5"), "line 3: .* decimal mark"),
        (
            "state;action;next_state;probability;reward\na;b;a;1;1,250",
            "line 2: the reward '1,250' may be 1.25 or 1250",
        ),
        (CLEAN.replace("café", "дом").encode("cp1251"), "line 2: .* state its encoding"),
    ],
)
def test_what_is_wrong_or_ambiguous_gets_the_line_and_the_cause(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_options_settle_what_the_file_leaves_open(read):
    text = "state;action;next_state;probability;reward\nдом;b;end;1;1,250\nx;b;дом;1;0"
    mdp = read(text.encode("cp1251"), encoding="cp1251", decimal=",", terminal=["end"], initial="x")
    solution = fo.solve(mdp)
    assert (solution.value, solution.state_names) == (1.25, ("дом", "x", "end"))
    assert fo.run(fo.CountOPPO(mdp.spec), mdp, 1).state_names == solution.state_names


@pytest.mark.parametrize("encoding", ["utf-16", "cp1250", "cp1252"])
def test_another_encoding_must_be_stated(read, encoding):
    with pytest.raises(ValueError, match="encoding="):
        read(CLEAN.encode(encoding))
    assert read(CLEAN.encode(encoding), encoding=encoding).state_names == ("café", "home")


def test_leading_zeros_stay_in_a_name(read):
    assert read(CLEAN.replace("café", "007").replace("home", "7")).state_names == ("007", "7")


def test_a_quoted_line_break_does_not_shift_the_lines(read):
    with pytest.raises(ValueError, match="line 4: the reward 'x'"):
        read(CLEAN.splitlines()[0] + '\n"a\nb",go,c,1,0\nc,go,c,1,x\n')


def test_numbered_states_are_their_own_indices_and_the_first_listed_is_the_start(read):
    rows = [f"{x},0,{(x + 1) % 12},1,{x}" for x in [5, *range(5), *range(11, 5, -1)]]
    mdp = read("\n".join([CLEAN.splitlines()[0], *rows]))
    np.testing.assert_array_equal(mdp.rewards[:, 0], np.arange(12))
    assert fo.solve(mdp).value == 5 + 6 + 7


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("idstatefrom,idaction,idstateto,probability,reward", None),
        ("s,a,sp,prob,r", None),
        ("From,Action,To,P,Reward", None),
        ("s,a,S,p,r", {"state": "s", "next_state": "S"}),
        (
            "État,choix,suite,p,gain",
            {"state": "état", "action": "choix", "next_state": "suite", "reward": "gain"},
        ),
    ],
)
def test_other_titles(read, header, columns):
    mdp = read(CLEAN.replace(CLEAN.splitlines()[0], header), columns=columns)
    np.testing.assert_array_equal(mdp.rewards, read(CLEAN).rewards)


def test_craams_outcomes_are_weighed_only_on_request(read):
    text = "idstatefrom,idaction,idoutcome,idstateto,probability,reward\n0,0,0,0,1,2\n"
    assert fo.solve(read(text)).value == 6
    with pytest.raises(ValueError, match=r"idoutcome.*normalize=True"):
        read(text + "0,0,1,0,1,4\n")
    assert fo.solve(read(text + "0,0,1,0,1,4\n", normalize=True)).value == 9


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (CLEAN.replace("leave,home", "leave,Home"), {}),
        (CLEAN.replace("wait,home,0.25", "Wait,home,0.25"), {}),
        (CLEAN, {"initial": "HOME"}),
        (CLEAN.replace("state,action,next_state", "s,action,S,to").replace("wait,", "wait,,"), {}),
    ],
)
def test_names_that_differ_only_in_letter_case_are_pointed_out(read, content, options):
    with pytest.raises(ValueError, match="differ only in letter case"):
        read(content, **options)


@pytest.mark.parametrize("style", [",.", ";,"])
def test_a_long_file_has_the_right_numbers_and_lines(read, style):
    rows = [f"{x},0,{(x + 1) % 3000},1,{x}.5" for x in range(3000)]
    rows[1700:1700] = [CLEAN.splitlines()[0], ""]
    text = "\n".join([CLEAN.splitlines()[0], *rows]).translate(str.maketrans(",.", style))
    np.testing.assert_array_equal(read(text).rewards[:, 0], np.arange(3000) + 0.5)
    with pytest.raises(ValueError, match="line 2904: the reward 'x'"):
        read(text.replace(f"2900{style[1]}5", "x"))
