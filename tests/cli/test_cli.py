import csv
import json
import shutil
import subprocess
import sys
import time
from pathlib import Path

import matplotlib.image
import numpy as np
import pytest

import fastoppo as fo
from fastoppo._cli import main

COMMAND = [sys.executable, "-P", "-m", "fastoppo"]


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def call(line, status=0):
        try:
            code = main(line.split())
        except SystemExit as stop:
            code = stop.code
        output = capsys.readouterr()
        assert code == status, output.err
        return output

    return call


def rows(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.reader(file))


def test_the_readmes_job(cli):
    output = cli("run FrozenLake-v1 --episodes 10000 --plot regret.png")
    figures = json.loads(cli("run FrozenLake-v1 --episodes 10000 --json").out)
    assert "10,000/10,000" in output.err
    for expected in (
        "0.7442",
        f"{figures['policy_value']:.4f}",
        f"{figures['regret']:.1f}",
        "per second",
    ):
        assert expected in output.out
    assert figures["policy_value"] > 0.6 > 10 * figures["uniform_value"]
    assert matplotlib.image.imread("regret.png").std() > 0


def test_a_million_states(cli):
    figures = json.loads(cli("run random --states 1e6 --horizon 12 --episodes 40 --json").out)
    assert (figures["states"], figures["regret_estimated"]) == (10**6, True)


@pytest.mark.parametrize(
    "flags",
    [
        "mixture --agent linear-oppo --adversary drift --period 5",
        "grid --states 9 --agent ucrl-vtr --adversary adaptive",
        "deep-sea --horizon 5 --agent psrl",
        "lock --agent q-learning --discount 0.9 --terminal-reward 10=1",
        "lock --agent lsvi-ucb --initial 3",
        "lock --agent ucbvi --backups trajectory",
        "lock --agent ideal --alpha 0.1 --adversary switch",
        "riverswim --feedback observed --noise 1 --no-share-steps --no-optimistic-prior --beta 0.1",
    ],
)
def test_curves_hold_what_is_printed(cli, flags):
    figures = json.loads(cli(f"run {flags} --episodes 20 --curves c.csv --json").out)
    table = rows("c.csv")
    assert table[0] == ["episode", "return", "value", "regret"]
    assert (table[-1][0], float(table[-1][3])) == ("20", figures["regret"])


def test_a_csv_model_keeps_its_names_as_text(cli, tmp_path):
    model = "state,action,next_state,probability,reward\n=1+1,@go,$x^$,1,1\n=1+1,-3,=1+1,1,0\n"
    (tmp_path / "$m^$.csv").write_text(model)
    flags = "$m^$.csv --horizon 1 --terminal $x^$ --policy p.csv"
    assert json.loads(cli(f"solve {flags} --json").out)["optimal_value"] == 1
    assert rows("p.csv")[1:] == [["0", "'=1+1", "'@go", "1.0"], ["0", "$x^$", "'@go", "1.0"]]
    cli(f"run {flags} --episodes 3 --plot p.png --alpha 1")
    assert [row[2] for row in rows("p.csv")[1:3]] == ["'@go", "-3"]


def test_compare_reports_each_agent(cli):
    output = cli("compare lock --episodes 2000 --seeds 3 --plot c.png --log --curves c.csv --json")
    regrets = {agent["agent"]: agent["regret"] for agent in json.loads(output.out)["agents"]}
    assert regrets["oppo"] < regrets["no-bonus"] / 4
    assert {row[0] for row in rows("c.csv")[1:]} == {"oppo", "no-bonus", "ucbvi"}
    assert matplotlib.image.imread("c.png").std() > 0


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("run nowhere", 1, "unknown model"),
        ("run Nowhere-v0", 1, "Gymnasium cannot make"),
        ("run missing.csv --horizon 3", 1, "missing.csv: No such file"),
        ("solve missing.csv", 1, "--horizon"),
        ("run lock --episodes -3", 2, "positive integer"),
        ("run lock --beta -1", 1, "beta: -1 is out of range"),
        ("run lock --states 5", 1, "--states does not apply"),
        ("run lock --agent ucbvi --alpha 1", 1, "--alpha does not apply"),
        ("run lock --plot no/such/folder.png", 1, "does not exist"),
        ("run lock --curves /proc/version", 1, "cannot be written"),
        ("run lock --plot picture.doc", 1, "must end in"),
        ("run lock --curves a.csv --policy a.csv", 1, "already the file"),
        ("run random --states 2e9 --actions 1000", 1, "would need"),
        ("compare lock --lam 0", 1, "lam: 0"),
    ],
)
def test_an_error_is_one_line(cli, line, status, message):
    output = cli(line, status)
    assert message in output.err
    assert (output.out, output.err.count("\n")) == ("", 1)


@pytest.mark.parametrize("model", ["riverswim --adversary adaptive", "random --states 3000"])
@pytest.mark.parametrize("delay", np.random.default_rng(0).uniform(0, 0.3, 3).round(3))
def test_a_run_killed_at_any_moment_resumes_bit_for_bit(cli, tmp_path, model, delay):
    """It saves without a pause, so most kills come in mid-write."""
    flags = f"run {model} --json --episodes"
    line = f"{flags} 1000000000 --checkpoint run.ckpt --checkpoint-every 0"
    with subprocess.Popen([*COMMAND, *line.split()], stderr=subprocess.DEVNULL) as process:
        while not (tmp_path / "run.ckpt").exists() and process.poll() is None:
            time.sleep(0.01)
        time.sleep(delay)
        process.kill()
    goal = fo.load("run.ckpt").episodes + 100
    resumed = cli(f"{flags} {goal} --checkpoint run.ckpt --curves resumed.csv")
    cli(f"{flags} {goal} --curves unbroken.csv")
    assert "resuming" in resumed.err
    assert rows("resumed.csv") == rows("unbroken.csv")
    assert "seed = 0, not 1" in cli(f"{flags} {goal} --checkpoint run.ckpt --seed 1", 1).err
    assert "another model" in cli(f"{flags} {goal} --checkpoint run.ckpt --states 7", 1).err


def test_a_checkpoint_of_format_version_1_resumes(cli):
    shutil.copy(Path(__file__).parents[1] / "fixtures/v1/wide/command-line.checkpoint", "old")
    output = cli("run FrozenLake-v1 --horizon 5 --episodes 50 --checkpoint old --json")
    assert "at episode 30" in output.err
    assert fo.load("old").episodes == 50


@pytest.mark.skipif(sys.platform != "linux", reason="uses /dev and /proc")
@pytest.mark.parametrize("target", ["/dev/stdout", "/dev/fd/1", "/proc/self/fd/1"])
def test_output_to_an_open_descriptor_is_appended(tmp_path, target):
    log = tmp_path / "log"
    log.write_text("earlier\n")
    with log.open("a") as file:
        subprocess.run(
            [*COMMAND, "solve", "riverswim", "--policy", target], stdout=file, check=True
        )
    lines = log.read_text().splitlines()
    assert lines[:2] == ["earlier", "step,state,action,probability"]
    assert lines[-1].startswith("optimal value")


def test_a_csv_models_options_agree_with_pythons(cli, tmp_path):
    (tmp_path / "m.csv").write_text("etat,a,to,p,r\nx,go,y,3,1\nx,go,x,1,0\ny,go,y,1,0\n")
    flags = "--column state=etat --normalize --discount 0.5 --terminal-reward y=8"
    value = json.loads(cli(f"solve m.csv --horizon 1 --json {flags}").out)["optimal_value"]
    assert value == 0.75 * (1 + 0.5 * 8)


def test_a_model_of_events_is_learned_and_its_recommendation_exported(cli):
    report = json.loads(cli("run lost-sales --lead 2 --recommend orders.csv --json").out)
    assert (report["agent"], report["episodes"]) == ("linear-oppo", 100)
    gap = report["optimal_value"] - report["recommended_value"]
    assert gap < 0.01 * (report["optimal_value"] - report["uniform_value"])
    assert rows("orders.csv")[1][:2] == ["0", "(0, 0)"]


def test_a_users_python_file_is_a_model_and_its_costs_read_as_costs(cli):
    shutil.copy(Path(__file__).parents[2] / "docs/examples/clinic.py", "clinic.py")
    assert "optimal cost           108.5000" in cli("run clinic.py").out
    assert "absent" in cli("run clinic.py:absent", 1).err


def test_no_horizon_needs_a_discount(cli):
    assert "--discount" in cli("solve riverswim --horizon inf", 1).err
    discounted, long = (
        json.loads(cli(f"solve riverswim --horizon {horizon} --discount 0.9 --json").out)
        for horizon in ("inf", 500)
    )
    assert discounted["optimal_value"] == pytest.approx(long["optimal_value"], abs=1e-6)


def test_solving_within_limits_prints_the_totals(cli):
    shop, _ = fo.envs.lost_sales()
    best = fo.solve(shop, at_most={"stock": 40})
    found = json.loads(cli("solve lost-sales --at-most stock=40 --json").out)
    assert found["totals"] == pytest.approx({name: best.totals[name] for name in ("lost", "stock")})
    assert f"{best.totals['lost']:.4f}" in cli("solve lost-sales --at-most stock=40").out
    assert "'lost', 'stock'" in cli("solve lost-sales --at-least joy=1", 1).err
    assert "stock" in cli("run lost-sales --at-most stock=40 --episodes 5").out


def test_the_criteria(cli):
    river = fo.envs.river_swim()
    gain = fo.solve(fo.MDP(river.transitions, river.rewards, np.inf, criterion="average")).value
    assert f"{gain:.4f}" in cli("solve riverswim --criterion average").out
    assert "no bound" in cli("solve riverswim --criterion total", 1).err


def test_options_that_cannot_go_together_are_refused_before_playing(cli):
    error = cli("run riverswim --agent q-learning --recommend --checkpoint saved", 1).err
    assert "recommend" in error
    assert not Path("saved").exists()


def test_a_model_file_with_a_numba_cache_runs_twice(tmp_path):
    (tmp_path / "coin.py").write_text(
        "import numba, fastoppo as fo\n"
        "@numba.njit(cache=True)\n"
        "def step(x, a, e): return e, 1.0 * a * e\n"
        "model = fo.features.Events(step, [0, 1], [0, 1], 0).model([0.5, 0.5], 3)\n"
    )
    command = [*COMMAND, "solve", "coin.py", "--json"]
    for _ in range(2):
        assert json.loads(subprocess.check_output(command, cwd=tmp_path))["optimal_value"] == 1.5


def test_a_factored_model_is_solved_and_learned_with_a_checkpoint(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert (
        main(["solve", "two-products", "--criterion", "average", "--json", "--policy", "best.csv"])
        == 0
    )
    assert json.loads(capsys.readouterr().out)["optimal_value"] == pytest.approx(4.503, abs=1e-3)
    assert (tmp_path / "best.csv").read_text().startswith("a0,a1,b0,b1,order_a,order_b\n")
    for episodes in 5, 10:
        flags = (
            f"--life 2 --horizon 30 --episodes {episodes} --checkpoint run.fo --json --recommend"
        )
        assert main(f"run perishable {flags}".split()) == 0
        report = json.loads(capsys.readouterr().out)
    assert report["episodes"] == 10
    assert report["recommended_value"] == pytest.approx(report["optimal_value"], rel=0.02)
