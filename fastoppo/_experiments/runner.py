"""Playing an agent against a model and an adversary."""

import time
import warnings
from collections.abc import Callable
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._agents.agent import Agent, borrow, features_of
from .._core import units
from .._core.opponent import Opponent
from .._core.rewards import clean_table
from .._engine.learner import Learner
from .._engine.player import Feedback
from .._models.adversaries import Adversary
from .._models.factored import Factored, FactoredMDP
from .._models.mdp import MDP
from .._models.model import Model, check_model
from .._solvers.exact import planner_of
from .._solvers.limits import best_mixture
from .._solvers.policies import Checked
from .._support import checks, interrupts, memory, seeds, snapshots
from .._support.progress import bar
from .._support.stored import State, floats, stored
from .._support.types import Integers
from . import matching
from .diagnostics import Evaluation, Sums
from .loop import AUTO, NEVER, Loop
from .output_policy import Reservoir
from .participants import (
    BanditAgent,
    BuiltInParticipant,
    FullInformationAgent,
    UserParticipant,
    is_built_in,
)
from .result import Interrupted, Result, interpolated, regret_curves
from .stage_loop import StageLoop

RewardFunction: TypeAlias = Callable[[int, tuple[Integers, Integers] | None], ArrayLike]
AnyAgent: TypeAlias = Agent | FullInformationAgent | BanditAgent
Progress: TypeAlias = Callable[[int], object]

# How long to stay in compiled code between looks at Ctrl-C, and between reports of progress.
_TURN_SECONDS = 0.1
_LONG_WAIT = 100.0  # seconds
_CHECK_GROWTH = 1.1  # of the episodes between two certificates


def run(
    agent: AnyAgent,
    mdp: Model,
    episodes: int,
    *,
    adversary: Adversary | RewardFunction | None = None,
    regret: bool = True,
    seed: seeds.Seed = None,
    progress: Progress | bool | None = None,
    regret_every: int | Literal["auto"] = 1,
    feedback: Literal["full", "observed"] = "full",
    noise: float = 0.0,
    diagnostics: bool = False,
    output_policy: bool = False,
    until_gap: float | None = None,
) -> Result:
    """Let `agent` play and learn for `episodes` episodes: `Run(...).play(episodes)`.

    See `Run` and `Run.play` for the arguments. Ctrl-C raises `Interrupted`, which holds the results
    so far.

    Examples:
        >>> import fastoppo as fo
        >>> mdp = fo.envs.river_swim()
        >>> fo.run(fo.CountOPPO(mdp.spec), mdp, 100, seed=0).regret.shape
        (100,)
    """
    checks.integer("episodes", episodes, 0)
    return Run(
        agent, mdp, adversary=adversary, regret=regret, regret_every=regret_every, seed=seed,
        feedback=feedback, noise=noise, diagnostics=diagnostics, output_policy=output_policy,
    ).play(episodes, progress=progress, until_gap=until_gap)  # fmt: skip


@stored("Run")
class Run:
    """A run that can be continued, saved and loaded. Its regret counts from its first episode.

    Args:
        agent: it learns in place. It is one of the package's, or any `FullInformationAgent` or
            `BanditAgent`. A subclass's own `policy`, `act`, `update` and `observe` are called.
        mdp: the transitions, and the rewards unless there is an adversary.
        adversary: one from `fastoppo.adversaries`, or a function `f(k, last)` that returns episode
            k's reward table. `last` is the previous episode's `(states, actions)`, or None.
        regret: whether to evaluate the policies exactly.
        regret_every: evaluate only every n-th episode, and estimate the rest. "auto" evaluates
            as often as a fixed share of the work of learning allows.
        feedback: "full" shows the agent each reward table, and "observed" only what it receives.
            On a factored model, either shows what each stage wrote and paid.
        noise: the probability that a reward received is replaced by one end of the reward range,
            drawn so as to keep its mean. 1 gives Bernoulli rewards.
        diagnostics: whether to measure the terms of the paper's proof.
        output_policy: whether to keep the policy of one episode, drawn uniformly.
        seed: for the transitions and noise; also for the actions, if the agent is new and has no
            seed of its own.
    """

    def __init__(
        self,
        agent: Any,
        mdp: Any,
        *,
        adversary: Adversary | RewardFunction | None = None,
        regret: bool = True,
        regret_every: int | Literal["auto"] = 1,
        feedback: Literal["full", "observed"] = "full",
        noise: float = 0.0,
        diagnostics: bool = False,
        output_policy: bool = False,
        seed: seeds.Seed = None,
    ) -> None:
        check_model(mdp)
        mdp.spec._check_learnable()
        every = _read_every(regret_every) if checks.flag("regret", regret) else NEVER
        noise, root = checks.real("noise", noise, 0, 1), seeds.sequence(seed)
        changing = adversary is not None
        mode = _feedback(feedback, changing, noise)
        self._agent, self._mdp = agent, mdp
        self._options: State = {
            "regret": regret,
            "regret_every": regret_every,
            "feedback": feedback,
            "noise": noise,
        }
        self._last: tuple[Integers, Integers] | None = None  # episode, for the function
        self._bounds: list[list[float]] = []  # episodes, and the two bounds of a certificate
        self._asked = False  # whether the function has chosen the next episode's reward
        is_own = not is_built_in(agent)
        has_stages = isinstance(agent, Agent) and isinstance(features_of(agent), Factored)
        is_staged = has_stages and not is_own
        if is_own and diagnostics:
            raise TypeError(
                "diagnostics: they read the bonus of a built-in agent, and this is not one"
            )
        if is_staged:
            matching.check_staged(agent, mdp, mode, diagnostics=diagnostics, noise=noise)
        elif isinstance(mdp, FactoredMDP):  # an agent on stages needs more than the mean rewards
            mdp = mdp.to_events() if has_stages else mdp._table
        self._played_in = mdp
        self._sums = Sums.empty(mdp) if checks.flag("diagnostics", diagnostics) else None
        wanted = checks.flag("output_policy", output_policy)
        self._reservoir = Reservoir(mdp.spec, root) if wanted else None
        self._participant: BuiltInParticipant | UserParticipant = (
            UserParticipant(agent, self._mdp, mdp, mode, every != NEVER, root)
            if is_own
            else BuiltInParticipant(agent)
        )
        spec, limits = self._participant.spec, self._participant.limits
        with self._participant.player() as learner:
            if mdp is not self._mdp and not is_own:
                spec = matching.adopt_mask(learner, spec, mdp.spec.available)
            matching.check_match(spec, mdp, by_outcome=is_staged or mode != Feedback.FULL)
            self._participant.prepare(learner, mdp.spec, mode, 0)
            self._optimum = _optimum_within(limits, mdp, changing) if every != NEVER else None
            self._loop: Any
            if is_staged:
                agent._backend.check_rewards(changing)
                self._function, opponent = _read_adversary(adversary, mdp)
                self._loop = StageLoop(mdp, opponent, changing, every, root)
            else:
                # Rewards with γʰ in them take an (H, S, A) table, so it is made only if it is
                # needed.
                handed = mdp._is_prediscounted_for(spec)
                tabled = handed and (is_own or not (spec.prediscounted and learner.pools(mode)))
                self._function, opponent = _read_adversary(adversary, mdp)
                discount, opponent = (
                    1 if tabled else mdp._dynamics.discount,
                    opponent or Opponent(mdp._tables(tabled)),
                )
                self._loop = Loop(mdp, opponent, changing, mode, every, noise, discount, root)
        if isinstance(agent, Agent):
            with borrow(agent) as learner:
                learner.adopt_seed(None if seed is None else root)

    @property
    def agent(self) -> Any:
        """The agent, which learns in place."""
        return self._agent

    @property
    def mdp(self) -> MDP:
        """The model that it plays in."""
        return self._mdp

    @property
    def episodes(self) -> int:
        """How many episodes have been played."""
        return self._loop.played

    @property
    def result(self) -> Result:
        """The curves of all episodes so far."""
        with self._participant.lock:
            return self._result()

    def _result(self) -> Result:
        loop, values, regret, exact = self._loop, None, None, None
        curves, totals = loop.curves[:, : loop.played], {}
        if self._optimum is not None:
            curves[2, :1] = self._optimum
        if loop.every != NEVER:
            values, regret, exact = regret_curves(curves[:3], loop.adversarial)
            totals = {"reward": self._mdp.spec._reported(values)}
            totals |= zip(self._mdp._metrics, map(interpolated, curves[3:]), strict=True)
        return Result(
            self._mdp.spec._reported(curves[0].copy()),
            self._mdp.spec._reported(values),
            regret,
            estimated=loop.every > 1 or (exact is not None and not exact.all()),
            exact=exact,
            totals=totals,
            bounds=np.array(self._bounds) if self._bounds else None,
            output_policy=self._reservoir.policy if self._reservoir else None,
            diagnostics=self._sums.report(self._played_in) if self._sums else None,
            state_names=self._mdp.state_names,
            action_names=self._mdp.action_names,
        )

    def play(
        self,
        episodes: int,
        *,
        progress: Progress | bool | None = None,
        until_gap: float | None = None,
    ) -> Result:
        """Play `episodes` more episodes, and return the result of all so far.

        `progress(n)` is called about ten times a second with the number played so far. The run
        is then at an episode's end, and may be saved. `progress=True` shows a bar.

        With `until_gap`, it stops early once the gap of `agent.certificate()` is at most that, and
        warns if the episodes run out first. It looks whenever the episodes have grown by a tenth,
        and the result's `bounds` has what it saw. A gap of 0 only records them.
        """
        episodes = checks.integer("episodes", episodes, 0)
        until_gap = None if until_gap is None else checks.real("until_gap", until_gap, 0)
        with self._participant.player() as learner:
            self._prepare(learner, episodes)
            goal = self.episodes + episodes
            with bar(self.episodes, goal, progress is True) as show:
                try:
                    report = progress if callable(progress) else show
                    if until_gap is None:
                        self._play_until(goal, report)
                    else:
                        self._play_until_certified(goal, report, until_gap)
                except KeyboardInterrupt:
                    raise Interrupted(self.result) from None
            if episodes:
                self._participant.conclude()
            return self.result

    def __getstate__(self) -> State:
        return {
            "agent": self._agent,
            "mdp": self._mdp,
            "options": self._options,
            "adversarial": self._loop.adversarial,
            "function": self._function,
            "asked": self._asked,
            "last": self._last,
            "bounds": np.reshape(self._bounds, (-1, 3)),
            "progress": self._loop.state(),
            "participant": self._participant.state(),
            "diagnostics": self._sums and self._sums._asdict(),
            "output_policy": self._reservoir and self._reservoir.state(),
        }

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        parts = [self._agent] if isinstance(self._agent, Agent) else []
        return snapshots.reduce(self, self._participant.lock, *parts)

    def __setstate__(self, state: State) -> None:
        # A stand-in adversary makes the run keep a sum of rewards. The true one is restored below.
        stand_in = _unasked if checks.flag("adversarial", state["adversarial"]) else None
        wanted = {name: state[name] is not None for name in ("diagnostics", "output_policy")}
        options = {**state["options"], **wanted}
        Run.__init__(self, state["agent"], state["mdp"], adversary=stand_in, **options)
        self._function, self._asked, self._last = state["function"], state["asked"], state["last"]
        self._loop.restore(state["progress"])
        self._participant.restore(state.get("participant"))
        self._bounds = floats(state, "bounds", None, 3).tolist()
        if self._function is not None:
            checks.function("function", self._function)
        if self._last is not None:
            states, actions = (checks.indices("last", part, 2**31) for part in self._last)
            self._last = states, actions
        if self._sums:
            self._sums.restore(state["diagnostics"])
        if self._reservoir:
            self._reservoir.restore(state["output_policy"], self.episodes)

    def _play_until_certified(self, goal: int, progress: Progress, gap: float) -> None:
        while True:
            if not self._bounds or self._bounds[-1][0] < self.episodes:
                proof = self._agent.certificate()
                self._bounds.append([self.episodes, proof.lower, proof.upper])
            reached = self._bounds[-1][2] - self._bounds[-1][1]
            if (gap and reached <= gap) or self.episodes >= goal:
                break
            self._play_until(min(int(_CHECK_GROWTH * self.episodes) + 1, goal), progress)
        if gap and reached > gap:
            warnings.warn(
                f"until_gap: the certified gap is still {reached:.4g} after {self.episodes:,} "
                f"episodes, not {gap:g}; play more episodes, or give the agent confidence=0.95, "
                "whose exploration closes the gap",
                stacklevel=4,
            )

    def _play_until(self, goal: int, progress: Progress) -> None:
        singly = self._function or self._sums
        stride, reported = 1, time.perf_counter()
        while self.episodes < goal:
            before, started = self.episodes, time.perf_counter()
            stop = min(goal, before + (1 if singly else stride))
            if self._function and not self._asked:
                self._ask(self._function)
            with interrupts.deferred(), self._participant.player() as learner:
                self._take_turn(learner, stop)
            now, played = time.perf_counter(), self.episodes - before
            affordable = played * _TURN_SECONDS / max(now - started, 1e-6)
            stride = max(1, min(int(affordable), 8 * stride))
            if now - reported > _TURN_SECONDS / 2 or self.episodes == goal:
                progress(self.episodes)
                reported = now

    def _take_turn(self, learner: Learner, stop: int) -> None:
        stop = min(stop, self.episodes + self._participant.plan(learner))
        if self._reservoir:
            self._reservoir.offer(learner, self.episodes)
            stop = min(stop, self._reservoir.due)
        if self._sums:
            learner.table.deepen(learner.table.bonus, learner.table.depth)
            policy = learner.at_every_step("policy")
            planned = Evaluation.of(learner) if learner.schedule.plans_ahead else None
        self._loop.play(learner, stop)
        self._participant.plan(learner)
        if self._function:
            self._last, self._asked = self._loop.last_episode(learner), False
        if self._sums:
            reward = self._loop.rewards.latest()
            reward = units.discounted(reward, self._loop.discount, len(policy))
            self._sums.add(
                self._played_in, reward, policy, planned or Evaluation.of(learner), learner
            )

    def _ask(self, function: RewardFunction) -> None:
        k, last = self.episodes, self._last and (self._last[0].copy(), self._last[1].copy())
        table = clean_table(f"adversary, episode {k}", function(k, last), self._mdp.spec)
        self._loop.face(Opponent(memory.frozen(table)[None]))
        self._asked = True

    def _prepare(self, learner: Learner, episodes: int) -> None:
        """Check that the agent still takes this feedback, and warn if regret will be slow."""
        self._participant.prepare(learner, self._played_in.spec, self._loop.feedback, episodes)
        if (seconds := episodes * self._loop.slow_evaluation(learner)) > _LONG_WAIT:
            warnings.warn(
                f"exact regret will take roughly {seconds / 60:,.0f} minutes "
                'here, far more than the learning. Pass regret_every="auto" (--regret-every auto) '
                "to estimate most of it, or regret=False.",
                stacklevel=3,
            )


def _unasked(k: int, last: object) -> ArrayLike:
    raise AssertionError("a stand-in adversary is never asked")


def _optimum_within(limits: Any, mdp: MDP, changing: bool) -> float | None:
    """Of the policies that keep the agent's limits, or come nearest. None if it has no limits."""
    if not limits:
        return None
    if changing:
        raise ValueError("regret: within limits it needs fixed rewards; pass regret=False")
    for name in {limit.name for limit in limits} - set(mdp._metrics):
        raise ValueError(
            f"regret: the model lacks the metric {name!r}; add it, or pass regret=False"
        )
    planner = planner_of(mdp)
    rewards = planner.payoff("reward")
    policy = Checked(best_mixture(planner, rewards, limits).policy, mdp.spec.n_actions)
    return planner.sums(policy, {"reward": rewards})["reward"]


def _read_every(every: object) -> int:
    if isinstance(every, str):
        if every != "auto":
            raise ValueError(f'regret_every: expected an integer or "auto", got {every!r}')
        return AUTO
    return checks.integer("regret_every", every, high=2**62)


def _read_adversary(adversary: object, mdp: Model) -> tuple[RewardFunction | None, Opponent | None]:
    if isinstance(adversary, Adversary):
        return None, adversary._start(mdp.spec)
    if adversary is None or (callable(adversary) and not isinstance(adversary, type)):
        return adversary, None
    found = type(adversary).__name__
    raise TypeError(f"adversary: expected one from fastoppo.adversaries or a function, got {found}")


def _feedback(name: str, adversarial: bool, noise: float) -> Feedback:
    if name not in ("full", "observed"):
        raise ValueError(f'feedback: expected "full" or "observed", got {name!r}')
    if name == "full":
        return Feedback.FULL
    return Feedback.IMPOSED if adversarial else Feedback.NOISY if noise else Feedback.OBSERVED
