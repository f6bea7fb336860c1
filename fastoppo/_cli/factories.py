"""From names on the command line to models, agents and adversaries."""

import importlib.util
import inspect
import math
import sys
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from .._agents import baselines
from .._agents.oppo import OPPO, CountOPPO
from .._core import labels
from .._core.patterns import Patterns
from .._core.spec import clean_horizon
from .._envs import operations as event_envs
from .._envs import perishables
from .._envs import tables as envs
from .._envs.replenishment import joint_replenishment
from .._envs.sokoban import sokoban
from .._experiments.parameter_grid import AgentMaker
from .._models import adversaries
from .._models.events import Events
from .._models.factored import Factored, FactoredMDP
from .._models.features import Canonical, Features
from .._models.mdp import MDP
from .._models.model import check_model

# Each built-in model, and which of its parameters the flags for sizes set.
MODELS: dict[str, tuple[Callable[..., Any], dict[str, str]]] = {
    "riverswim": (envs.river_swim, {"states": "n_states"}),
    "lock": (envs.combination_lock, {"actions": "n_actions"}),
    "grid": (envs.grid_world, {"states": "rows"}),
    "deep-sea": (envs.deep_sea, {}),
    "sokoban": (sokoban, {"boxes": "boxes"}),
    "random": (envs.random_sparse, {"states": "n_states", "actions": "n_actions"}),
    "mixture": (envs.random_mixture, {"states": "n_states", "actions": "n_actions"}),
    "lost-sales": (event_envs.lost_sales, {"lead": "lead"}),
    "queues": (event_envs.queues, {"actions": "n_queues"}),
    "pricing": (event_envs.pricing, {}),
    "perishable": (perishables.perishable, {"life": "life", "max_order": "max_order"}),
    "two-products": (perishables.two_products, {"life": "life", "max_order": "max_order"}),
    "replenishment": (joint_replenishment, {"items": "items", "max_order": "max_order"}),
}
AGENTS: dict[str, AgentMaker] = {
    "count-oppo": CountOPPO,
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
SETTINGS = "alpha", "beta", "lam", "share_steps", "optimistic_prior", "backups", "confidence"

_DEFAULTS = {"agent": "oppo", "episodes": 10_000, "feedback": "full"}
_EVENT_DEFAULTS = {"agent": "linear-oppo", "episodes": 100, "feedback": "observed"}
_CSV_FLAGS = "terminal", "encoding", "decimal", "column"


class Problem(NamedTuple):
    mdp: MDP
    features: Features

    @classmethod
    def of(cls, args: Namespace) -> "Problem":
        """It also sets the flags whose defaults depend on the model."""
        mdp, *features = made if isinstance(made := _make_model(args), tuple) else (made,)
        features = [mdp.features] if isinstance(mdp, FactoredMDP) else features
        problem = cls(mdp, *features or [Canonical(mdp.spec.n_states, mdp.spec.n_actions)])
        defaults = _EVENT_DEFAULTS if isinstance(problem.features, Events | Factored) else _DEFAULTS
        vars(args).update({k: v for k, v in defaults.items() if getattr(args, k, v) is None})
        return problem

    def maker(self, name: str, args: Namespace) -> AgentMaker:
        """The agent, with those of the flags' settings that it has."""
        parameters = inspect.signature(AGENTS[name]).parameters
        settings = {
            key: value for key, value in _given(args, SETTINGS).items() if key in parameters
        }
        if "features" in parameters and parameters["features"].default is not None:
            settings["features"] = self.features
        if bounds := limits(args):
            settings |= bounds | ({"metrics": self.mdp.metrics} if "metrics" in parameters else {})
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
        check_model(self.mdp)
        tables = [self.mdp.rewards, sum(self.mdp.spec.reward_range) - self.mdp.rewards]
        if name == "adaptive":
            return adversaries.Adaptive(tables)
        kind = adversaries.Drift if name == "drift" else adversaries.Switch
        return kind(tables, 1 if name == "cycle" else period)


def check_settings(names: list[str], args: Namespace) -> None:
    """A setting that none of the agents has would be ignored, so refuse it."""
    for key in *_given(args, SETTINGS), *limits(args):
        if not any(key in inspect.signature(AGENTS[name]).parameters for name in names):
            raise ValueError(f"{_flag(key)} does not apply to {' or '.join(names)}")


def limits(args: Namespace) -> dict[str, Any]:
    """The keywords `at_most` and `at_least`, where they are given."""
    return {
        key: {name: _number(_flag(key), bound, float) for name, bound in assignments}
        for key, assignments in _given(args, ("at_most", "at_least")).items()
    }


def class_name(agent: str) -> str:
    """What people read: the flag `oppo` stands for CountOPPO."""
    return AGENTS[agent].__name__


def title(args: Namespace, mdp: MDP) -> str:
    sizes = f"S={mdp.spec.n_states:,}, A={mdp.spec.n_actions}, H={mdp.spec.horizon}"
    return f"{Path(args.model).name} ({sizes})"


def _make_model(args: Namespace) -> Any:
    if getattr(args, "criterion", None):
        args.horizon = args.horizon or math.inf
        clean_horizon(args.horizon, 1 if args.discount is None else args.discount, args.criterion)
    name, common = args.model, _given(args, ["horizon", "discount", "normalize", "criterion"])
    if name in MODELS:
        return _built_in(args)
    if (script := _script(name)) is not None:
        _refuse_others(args)
        return _adjusted(_from_script(*script, common), args, common)
    if Path(name).exists() or Path(name).suffix.lower() in (".csv", ".tsv", ".txt"):
        _refuse_others(args, *_CSV_FLAGS)
        if args.horizon is None:
            raise ValueError("a CSV file holds no horizon, so give --horizon")
        options = _given(args, ["initial", "terminal", "encoding", "decimal"])
        metrics = [("metrics", name) for bounds in limits(args).values() for name in bounds]
        options |= {
            "columns": _columns(dict.fromkeys([*(args.column or ()), *metrics])),
            "terminal_reward": _terminal(args, str),
        }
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
    given = _given(args, ["horizon", "discount", "criterion"])
    if "discount" in inspect.signature(make).parameters and "criterion" not in given:
        keywords |= given
        if make.__module__ == perishables.__name__ and given.get("horizon", math.inf) < math.inf:
            keywords.setdefault("discount", 1.0)
    elif given.get("horizon", math.inf) < math.inf:
        keywords["size" if make is envs.deep_sea else "horizon"] = args.horizon
    return _adjusted(make(**keywords), args, given)


def _script(name: str) -> tuple[str, str] | None:
    """The file and the name in it, of FILE.py or FILE.py:NAME."""
    path, colon, variable = name.rpartition(".py:")
    return (f"{path}.py", variable) if colon else (name, "model") if name.endswith(".py") else None


def _from_script(path: str, name: str, given: dict[str, Any]) -> Any:
    """A function there gets those of the flags' horizon and discount that it takes."""
    Path(path).stat()
    sys.path.insert(0, str(Path(path).resolve().parent))  # for its imports, as Python would
    try:
        made = getattr(_imported(path), name, None)
        if callable(made):
            made = made(
                **{k: v for k, v in given.items() if k in inspect.signature(made).parameters}
            )
    except Exception as error:
        raise ValueError(f"{path} raised {type(error).__name__}: {error}") from None
    finally:
        del sys.path[0]
    kinds = [type(part) for part in made] if isinstance(made, tuple) else [type(made), Features]
    if len(kinds) != 2 or not all(map(issubclass, kinds, [MDP | FactoredMDP, Features | Factored])):
        raise ValueError(
            f"{path}: expected it to set `{name}` to an MDP, to a pair such as "
            "(events.model(probabilities, horizon), events), or to a function that returns either"
        )
    return made


def _imported(path: str) -> Any:
    """Numba's cache finds a function again by the name of its module, so that must be
    importable."""
    name = f"_fastoppo_model_{Path(path).stem}"
    spec: Any = importlib.util.spec_from_file_location(name, path)
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    exec(compile(Path(path).read_bytes(), path, "exec"), vars(module))
    return module


def _adjusted(made: Any, args: Namespace, given: dict[str, Any]) -> Any:
    """A model with the flags' horizon, discount, start and terminal reward."""
    mdp, *features = made if isinstance(made, tuple) else (made,)
    spec, changes = mdp.spec, _given(args, ["initial", "terminal_reward"])
    dynamics = mdp._dynamics
    horizon, discount = given.get("horizon", spec.horizon), given.get("discount", dynamics.discount)
    criterion = given.get("criterion", None if given else spec.criterion)
    discount = 1.0 if criterion else discount
    if not changes and (horizon, discount, criterion) == (
        spec.horizon,
        dynamics.discount,
        spec.criterion,
    ):
        return made
    if isinstance(mdp, FactoredMDP):
        for key in changes:
            raise ValueError(f"{_flag(key)} does not apply to a factored model")
        return mdp._with(horizon, discount, criterion)
    if features and isinstance(features[0], Events) and isinstance(dynamics.transitions, Patterns):
        for key in changes:
            raise ValueError(f"{_flag(key)} does not apply to a model of events")
        return features[0].model(
            dynamics.transitions.probabilities, horizon, discount, criterion=criterion
        ), features[0]
    if args.model not in MODELS:
        raise ValueError(
            f"{args.model} sets its own horizon, discount and start; to vary the first two, "
            "let `model` be a function of them"
        )
    states, terminal = {state: state for state in range(spec.n_states)}, _terminal(args, int)
    changed = MDP(
        mdp.transitions,
        mdp.rewards,
        horizon,
        mdp.initial if args.initial is None else _number("--initial", args.initial, int),
        terminal_reward=labels.values_at(terminal, states) if terminal else None,
        discount=discount,
        criterion=criterion,
    )
    return (changed, *features) if features else changed


def _columns(assignments: Any) -> dict[str, Any]:
    """A column that is named several times takes several titles."""
    titles = {column: [t for c, t in assignments if c == column] for column, _ in assignments}
    return {column: listed if len(listed) > 1 else listed[0] for column, listed in titles.items()}


def _terminal(args: Namespace, kind: type) -> dict[Any, float] | None:
    read = partial(_number, "--terminal-reward")
    return args.terminal_reward and {read(x, kind): read(r, float) for x, r in args.terminal_reward}


def _number(flag: str, text: str, kind: type) -> Any:
    try:
        return kind(text)
    except ValueError:
        raise ValueError(f"{flag}: expected a number, got {text!r}") from None


def _given(args: Namespace, keys: Any) -> dict[str, Any]:
    return {key: getattr(args, key) for key in keys if getattr(args, key, None) is not None}


def _refuse_others(args: Namespace, *allowed: str) -> None:
    for key in _given(
        args, ("states", "actions", "lead", "life", "max_order", "boxes", "items", *_CSV_FLAGS)
    ):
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
