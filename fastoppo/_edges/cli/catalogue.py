"""From names on the command line to models, agents and adversaries."""

import inspect
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from ..._agents import baselines
from ..._agents.public.oppo import OPPO, CountOPPO
from ..._experiments.sweeps import AgentMaker
from ..._models import adversaries
from ..._models.features import Canonical, Features
from .. import envs, labels
from ..mdp import MDP

# Each built-in model, and which of its parameters the flags --states and --actions set.
MODELS: dict[str, tuple[Callable[..., Any], dict[str, str]]] = {
    "riverswim": (envs.river_swim, {"states": "n_states"}),
    "lock": (envs.combination_lock, {"actions": "n_actions"}),
    "grid": (envs.grid_world, {"states": "rows"}),
    "deep-sea": (envs.deep_sea, {}),
    "random": (envs.random_sparse, {"states": "n_states", "actions": "n_actions"}),
    "mixture": (envs.random_mixture, {"states": "n_states", "actions": "n_actions"}),
}
AGENTS: dict[str, AgentMaker] = {
    "oppo": CountOPPO,
    "linear-oppo": OPPO,
    "no-bonus": baselines.NoBonus,
    "ucbvi": baselines.UCBVI,
    "ucrl-vtr": baselines.UCRLVTR,
    "psrl": baselines.PSRL,
    "q-learning": baselines.QLearning,
    "lsvi-ucb": baselines.LSVIUCB,
    "ideal": baselines.Ideal,
    "policy-iteration": baselines.PolicyIteration,
}
ADVERSARIES = "cycle", "switch", "drift", "adaptive"
SETTINGS = "alpha", "beta", "lam", "share_steps", "optimistic_prior", "backups"

_CSV_FLAGS = "terminal", "encoding", "decimal", "column"


class Problem(NamedTuple):
    mdp: MDP
    features: Features

    @classmethod
    def of(cls, args: Namespace) -> "Problem":
        made = _make_model(args)
        if isinstance(made, tuple):
            return cls(*made)
        return cls(made, Canonical(made.spec.n_states, made.spec.n_actions))

    def maker(self, name: str, args: Namespace) -> AgentMaker:
        """The agent, with those of the flags' settings that it has."""
        parameters = inspect.signature(AGENTS[name]).parameters
        settings = {
            key: value for key, value in _given(args, SETTINGS).items() if key in parameters
        }
        if "features" in parameters and parameters["features"].default is not None:
            settings["features"] = self.features
        return partial(AGENTS[name], **settings)

    def options(self, args: Namespace) -> dict[str, Any]:
        """The keywords of `Run`."""
        every = args.regret_every or "auto"
        options = {"regret_every": every, "feedback": args.feedback, "noise": args.noise}
        return {**options, "adversary": self._adversary(args.adversary, args.period)}

    def _adversary(self, name: str | None, period: int) -> adversaries.Adversary | None:
        """Between the model's reward and its mirror image within the reward range."""
        if name is None:
            return None
        tables = [self.mdp.rewards, sum(self.mdp.spec.reward_range) - self.mdp.rewards]
        if name == "adaptive":
            return adversaries.Adaptive(tables)
        kind = adversaries.Drift if name == "drift" else adversaries.Switch
        return kind(tables, 1 if name == "cycle" else period)


def check_settings(names: list[str], args: Namespace) -> None:
    """A setting that none of the agents has would be ignored, so refuse it."""
    for key in _given(args, SETTINGS):
        if not any(key in inspect.signature(AGENTS[name]).parameters for name in names):
            raise ValueError(f"{_flag(key)} does not apply to {' or '.join(names)}")


def title(args: Namespace, mdp: MDP) -> str:
    sizes = f"S={mdp.spec.n_states:,}, A={mdp.spec.n_actions}, H={mdp.spec.horizon}"
    return f"{Path(args.model).name} ({sizes})"


def _make_model(args: Namespace) -> Any:
    name, common = args.model, _given(args, ["horizon", "discount", "normalize"])
    if name in MODELS:
        return _built_in(args)
    if Path(name).exists() or Path(name).suffix.lower() in (".csv", ".tsv", ".txt"):
        _refuse_others(args, *_CSV_FLAGS)
        if args.horizon is None:
            raise ValueError("a CSV file holds no horizon, so give --horizon")
        options = _given(args, ["initial", "terminal", "encoding", "decimal"])
        options |= {"columns": dict(args.column or ()), "terminal_reward": _terminal(args, str)}
        return MDP.from_csv(name, **common, **options)
    if "-v" not in name:
        kinds = f"a file, a Gymnasium id such as FrozenLake-v1, or one of {', '.join(MODELS)}"
        raise ValueError(f"unknown model {name!r}: expected {kinds}")
    _refuse_others(args)
    start = None if args.initial is None else _number("--initial", args.initial, int)
    return MDP.from_gymnasium(name, initial=start, terminal_reward=_terminal(args, int), **common)


def _built_in(args: Namespace) -> Any:
    make, sizes = MODELS[args.model]
    _refuse_others(args, *sizes)
    keywords = {sizes[flag]: value for flag, value in _given(args, sizes).items()}
    if "rows" in keywords:
        side = round(max(keywords["rows"], 1) ** 0.5)
        if side * side != keywords["rows"]:
            raise ValueError(f"--states: a grid needs a square number, such as {side * side}")
        keywords = {"rows": side, "columns": side}
    if args.horizon is not None:
        keywords["size" if make is envs.deep_sea else "horizon"] = args.horizon
    made = make(**keywords)
    if not _given(args, ["initial", "discount", "terminal_reward"]):
        return made
    mdp, *features = made if isinstance(made, tuple) else (made,)
    states, terminal = {state: state for state in range(mdp.spec.n_states)}, _terminal(args, int)
    changed = MDP(
        mdp.transitions,
        mdp.rewards,
        mdp.spec.horizon,
        mdp.initial if args.initial is None else _number("--initial", args.initial, int),
        terminal_reward=labels.values_at(terminal, states) if terminal else None,
        **_given(args, ["discount"]),
    )
    return (changed, *features) if features else changed


def _terminal(args: Namespace, kind: type) -> dict[Any, float] | None:
    read = partial(_number, "--terminal-reward")
    return args.terminal_reward and {read(x, kind): read(r, float) for x, r in args.terminal_reward}


def _number(flag: str, text: str, kind: type) -> Any:
    try:
        return kind(text)
    except ValueError:
        raise ValueError(f"{flag}: expected a number, got {text!r}") from None


def _given(args: Namespace, keys: Any) -> dict[str, Any]:
    return {key: getattr(args, key) for key in keys if getattr(args, key) is not None}


def _refuse_others(args: Namespace, *allowed: str) -> None:
    for key in _given(args, ("states", "actions", *_CSV_FLAGS)):
        if key not in allowed:
            raise ValueError(f"{_flag(key)} does not apply to the model {args.model}")


def _flag(key: str) -> str:
    return "--" + key.replace("_", "-")


def sizes(args: Namespace, mdp: MDP) -> dict[str, Any]:
    """The model, for JSON."""
    spec = mdp.spec
    return {
        "model": args.model,
        "states": spec.n_states,
        "actions": spec.n_actions,
        "horizon": spec.horizon,
    }
