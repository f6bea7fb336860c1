"""The command line's flags."""

import argparse
import math
from importlib.metadata import version
from typing import NoReturn

from .factories import ADVERSARIES, AGENTS, MODELS

_AGENTS = (
    "count-oppo or oppo (CountOPPO, Algorithm 2), linear-oppo (OPPO, Algorithm 1), or one of "
    + ", ".join(name for name in AGENTS if "oppo" not in name)
)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"fastoppo: error: {message} (see {self.prog} --help)\n")


def parser() -> argparse.ArgumentParser:
    top = _Parser(prog="fastoppo", description="Optimistic policy optimization on episodic MDPs.")
    top.add_argument("--version", action="version", version=f"fastoppo {version('fastoppo')}")
    commands = top.add_subparsers(dest="command", required=True)

    run = _command(commands, "run", "let one agent learn, and report its regret")
    _add_learning(run)
    run.add_argument(
        "--agent",
        choices=AGENTS,
        metavar="AGENT",
        help=f"{_AGENTS}; default: linear-oppo on a model of events, else count-oppo",
    )
    run.add_argument("--seed", type=int, default=0, help="of the agent and the run; default: 0")
    run.add_argument(
        "--curves", metavar="CSV", help="write each episode's return, value and regret"
    )
    run.add_argument("--policy", metavar="CSV", help="write the policy that the agent plays")
    run.add_argument(
        "--recommend",
        nargs="?",
        const=True,
        metavar="CSV",
        help="evaluate the policy to deploy, which has no optimism; write it if a file is named",
    )
    run.add_argument(
        "--until-gap",
        type=float,
        metavar="GAP",
        help="stop once a policy is certified to be within this of the optimum",
    )
    run.add_argument("--checkpoint", metavar="FILE", help="save here, and resume if it exists")
    run.add_argument(
        "--checkpoint-every",
        type=float,
        default=30.0,
        metavar="SECONDS",
        help="between saves; default: 30",
    )

    solve = _command(commands, "solve", "print a model's optimum")
    run.add_argument("--criterion", help=argparse.SUPPRESS)  # so that the refusal names the way out
    _add_limits(run)
    _add_limits(solve)
    solve.add_argument(
        "--criterion",
        choices=["average", "total"],
        help="the long-run reward per step, or the sum until an end; with no horizon or discount",
    )
    solve.add_argument("--policy", metavar="CSV", help="write the optimal policy")
    solve.add_argument("--values", action="store_true", help="add each state's value to that file")

    compare = _command(commands, "compare", "run several agents over several seeds")
    _add_learning(compare)
    compare.add_argument(
        "--agents",
        nargs="+",
        choices=AGENTS,
        default=["oppo", "no-bonus", "ucbvi"],
        metavar="AGENT",
        help=f"{_AGENTS}; default: count-oppo no-bonus ucbvi",
    )
    compare.add_argument("--seeds", type=_positive, default=5, help="how many; default: 5")
    compare.add_argument("--log", action="store_true", help="log axes, with fitted slopes")
    compare.add_argument("--curves", metavar="CSV", help="write the table of all runs")
    compare.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    return top


def _command(
    commands: argparse._SubParsersAction, name: str, summary: str
) -> argparse.ArgumentParser:
    # Abbreviations would stop working whenever a flag is added.
    command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
    command.add_argument(
        "model",
        help=f"a Gymnasium id, a CSV file, a Python file that sets `model` (or FILE.py:NAME), "
        f"or one of {', '.join(MODELS)}",
    )
    command.add_argument("--json", action="store_true", help="print the results as JSON")
    model = command.add_argument_group("the model")
    model.add_argument(
        "--horizon",
        type=lambda text: math.inf if text.lower() in ("inf", "infinity") else _positive(text),
        help="steps in an episode, or inf with a discount",
    )
    model.add_argument("--states", type=_positive, help="of a built-in model")
    model.add_argument(
        "--actions", type=_positive, help="of a built-in model; for queues, how many there are"
    )
    model.add_argument("--lead", type=_positive, help="lost-sales: the lead time; default: 2")
    model.add_argument("--boxes", type=_positive, help="sokoban: from 1 to 4; default: 2")
    model.add_argument("--life", type=_positive, help="perishable, two-products: the shelf life")
    model.add_argument("--items", type=_positive, help="replenishment: how many; default: 3")
    model.add_argument("--max-order", type=_positive, help="of those three: the largest order")
    model.add_argument(
        "--initial", metavar="STATE", help="the start; a CSV file's is the first listed"
    )
    model.add_argument(
        "--terminal", action="append", metavar="STATE", help="CSV: episodes end here"
    )
    model.add_argument("--encoding", help="CSV: such as cp1252, if it is not UTF-8")
    model.add_argument("--decimal", choices=[".", ","], metavar="MARK", help="CSV: . or ,")
    model.add_argument(
        "--column",
        type=_assignment,
        action="append",
        metavar="NAME=TITLE",
        help="CSV: the file's own title for a column, such as state=etat, cost=eur or ignore=date",
    )
    model.add_argument("--discount", type=float, help="from 0 to 1; default: 1")
    model.add_argument(
        "--terminal-reward",
        type=_assignment,
        action="append",
        metavar="STATE=REWARD",
        help="paid for being there after the last step",
    )
    model.add_argument(
        "--normalize", action="store_true", default=None, help="rescale the probabilities"
    )
    return command


def _add_limits(command: argparse.ArgumentParser) -> None:
    for flag, side in ("--at-most", "upper"), ("--at-least", "lower"):
        command.add_argument(
            flag,
            type=_assignment,
            action="append",
            metavar="NAME=X",
            help=f"the {side} bound on the total of a metric, or of a CSV file's column",
        )


def _add_learning(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--episodes", type=_positive, help="how many; default: 10000, or 100 on a model of events"
    )
    command.add_argument("--plot", metavar="PICTURE", help="draw the regret")
    command.add_argument(
        "--regret-every",
        type=lambda text: None if text == "auto" else _positive(text),
        metavar="N",
        help="evaluate every N-th episode; default: auto, within a share of the work",
    )
    agent = command.add_argument_group("the agent")
    agent.add_argument("--alpha", type=_alpha, help="step size, or adaptive (the default)")
    agent.add_argument("--beta", type=float, help="size of the bonus")
    agent.add_argument("--lam", type=float, help="ridge penalty; default: 1")
    agent.add_argument(
        "--confidence",
        type=float,
        metavar="P",
        help="use the proved bonus, which is an upper bound with this probability, such as 0.95",
    )
    switch = argparse.BooleanOptionalAction
    agent.add_argument("--share-steps", action=switch, help="one model for all steps")
    agent.add_argument("--optimistic-prior", action=switch, help="on by default")
    agent.add_argument("--backups", choices=["whole", "trajectory"], help="of ucbvi")
    rewards = command.add_argument_group("the rewards")
    rewards.add_argument(
        "--adversary", choices=ADVERSARIES, help="mix the reward with its opposite"
    )
    rewards.add_argument("--period", type=_positive, default=100, help="of switch and drift")
    rewards.add_argument(
        "--feedback",
        choices=["full", "observed"],
        help="whether the agent sees each whole reward table, or what it receives; "
        "default: full, or observed on a model of events",
    )
    rewards.add_argument("--noise", type=float, default=0.0, help="from 0 to 1 (Bernoulli)")


def _positive(text: str) -> int:
    """Also as 1e6 or 1_000_000."""
    try:
        number = float(text)
    except ValueError:
        number = 0.0
    if number < 1 or not number.is_integer():
        raise argparse.ArgumentTypeError(f"expected a positive integer, got {text!r}")
    return int(number)


def _assignment(text: str) -> tuple[str, str]:
    name, sign, value = text.rpartition("=")
    if not sign:
        raise argparse.ArgumentTypeError(f"expected a name, = and a value, got {text!r}")
    return name, value


def _alpha(text: str) -> float | str:
    try:
        return text if text == "adaptive" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected a number or adaptive, got {text!r}") from None
