"""Many runs: agents × settings × seeds, on threads or on any executor."""

import inspect
import itertools
import pickle
import time
import warnings
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack
from threading import Event
from typing import Any, NamedTuple, TypeAlias

import cloudpickle
import numpy as np

from .._agents.agent import Agent
from .._models.adversaries import Adversary
from .._models.mdp import MDP
from .._models.model import check_model
from .._support import checks, threads
from .runner import Run

AgentMaker: TypeAlias = Callable[..., Agent]
Row: TypeAlias = dict[str, Any]

_COLUMNS = (
    "agent",
    "seed",
    "episode",
    "total_return",
    "value",
    "regret",
    "estimated",
    "seconds",
    "error",
)


class _Shared(NamedTuple):
    """What all jobs have in common. It is the large part, so it travels once."""

    mdp: MDP
    agents: Mapping[str, AgentMaker]
    marks: list[int]  # the episode counts to report
    options: dict[str, Any]
    function: bytes | None  # a user's adversary, pickled, since it may keep state


class _Job(NamedTuple):
    agent: str
    settings: dict[str, Any]
    seed: int


def sweep(
    agents: Mapping[str, AgentMaker],
    mdp: MDP,
    episodes: int,
    *,
    settings: Mapping[str, Iterable[Any]] | None = None,
    seeds: int | Iterable[int] = 1,
    points: int | Iterable[int] = 1,
    executor: Any = None,
    **options: Any,
) -> list[Row]:
    """Run each agent with each combination of settings on each seed.

    Args:
        agents: names, and for each a class or function that is called as
            `make(mdp.spec, seed=seed, **setting)`. If its first parameter is named `mdp`, it
            gets the model instead of the spec.
        settings: for each keyword, the values to try, such as `{"alpha": [0.1, "adaptive"]}`.
        seeds: the seeds, or how many to take from 0 upward.
        points: the episode counts at which to report, or how many to space evenly.
        executor: a `concurrent.futures.Executor` or a Dask `Client`. The default is local threads.
        options: as for `Run`, such as `adversary` or `regret_every`. An adversary of your own is
            copied for each job, with whatever it remembers.

    Returns:
        A list of dicts that `pandas.DataFrame` takes as it is, one for each job and point. The
        keys are agent, each setting, seed, episode, total_return, value, regret, estimated,
        seconds and error. A job that fails has one row, whose error says why.
    """
    check_model(mdp)
    checks.instance("agents", agents, Mapping, 'a dict such as {"OPPO": CountOPPO}')
    inspect.signature(Run).bind(None, mdp, seed=None, **options)
    is_own = not isinstance(options.get("adversary"), Adversary | None)
    function = _pickled(options.pop("adversary")) if is_own else None
    marks = _marks(checks.integer("episodes", episodes), points)
    shared = _Shared(mdp, dict(agents), marks, options, function)
    numbers = seeds if isinstance(seeds, Iterable) else range(checks.integer("seeds", seeds))
    chosen = [checks.integer("seeds", seed, 0) for seed in numbers]
    jobs = list(itertools.starmap(_Job, itertools.product(agents, _grid(settings or {}), chosen)))
    with ExitStack() as stack:
        submit = _submitter(executor, shared, len(jobs), stack)
        futures = []
        for job in jobs:
            futures.append(submit(job))
            stack.callback(futures[-1].cancel)
        return [row for pair in zip(jobs, futures, strict=True) for row in _collect(*pair)]


def _pickled(adversary: object) -> bytes:
    try:
        return cloudpickle.dumps(adversary)
    except Exception as error:
        raise TypeError(
            f"adversary: each job needs a copy of its own, and it cannot be pickled ({error})"
        ) from error


def _marks(episodes: int, points: int | Iterable[int]) -> list[int]:
    if not isinstance(points, Iterable):
        count = min(checks.integer("points", points), episodes)
        return [episodes * (i + 1) // count for i in range(count)]
    return sorted({episodes, *(checks.integer("points", point, 1, episodes) for point in points)})


def _grid(settings: Mapping[str, Iterable[Any]]) -> list[dict[str, Any]]:
    checks.instance("settings", settings, Mapping, 'a dict such as {"lam": [0.1, 1]}')
    for name, values in settings.items():
        if name in _COLUMNS:
            raise ValueError(f"settings: {name!r} is the name of a column of the results")
        if isinstance(values, str) or not isinstance(values, Iterable):
            raise TypeError(f"settings: expected a list of values for {name!r}, got {values!r}")
    return [dict(zip(settings, row, strict=True)) for row in itertools.product(*settings.values())]


def _submitter(
    executor: Any, shared: _Shared, n_jobs: int, stack: ExitStack
) -> Callable[[_Job], Any]:
    if executor is None:
        workers, abandoned = max(1, min(threads.get_threads(), n_jobs)), Event()
        pool = stack.enter_context(ThreadPoolExecutor(workers))
        stack.callback(abandoned.set)
        return lambda job: pool.submit(_run_job, shared, job, workers > 1, abandoned)
    client = getattr(executor, "_client", executor)  # Dask's Executor is a face of its Client
    if hasattr(client, "scatter"):
        parcel = _send_once(client, shared)
        submit = executor.submit if client is not executor else _impure(client)
        return lambda job: submit(_run_parcel, parcel, _Parcel(job))
    checks.instance("executor", executor, Executor, "an Executor or a Dask Client")
    return lambda job: executor.submit(_run_job, shared, job)


class _Parcel:
    """Something that Dask must pass on as it is."""

    def __init__(self, content: Any) -> None:
        self.content = content


def _send_once(client: Any, shared: _Shared) -> Any:
    """A future of the common part. It is a task's result and not scattered data, so the scheduler
    can hold it until there is a worker, and make it again if that worker is lost."""
    content = cloudpickle.dumps(_Parcel(shared))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        return client.submit(pickle.loads, content, pure=False)


def _impure(client: Any) -> Callable[..., Any]:
    return lambda *arguments: client.submit(*arguments, pure=False)


def _run_parcel(shared: _Parcel, job: _Parcel) -> list[Row]:
    return _run_job(shared.content, job.content)


def build(make: AgentMaker, mdp: MDP, **settings: Any) -> Agent:
    wants_model = next(iter(inspect.signature(make).parameters), None) == "mdp"
    return make(mdp if wants_model else mdp.spec, **settings)


def _run_job(
    shared: _Shared, job: _Job, crowded: bool = True, abandoned: Event | None = None
) -> list[Row]:
    def stop_if_abandoned(episodes: int) -> None:
        if abandoned and abandoned.is_set():
            raise InterruptedError

    started = time.perf_counter()
    with threads.confined(crowded):
        agent = build(shared.agents[job.agent], shared.mdp, seed=job.seed, **job.settings)
        own = {"adversary": pickle.loads(shared.function)} if shared.function else {}
        run = Run(agent, shared.mdp, seed=job.seed, **shared.options, **own)
        result = run.play(shared.marks[-1], progress=stop_if_abandoned)
    totals, seconds = np.cumsum(result.returns), time.perf_counter() - started

    def at(curve: Any, mark: int) -> float:
        return np.nan if curve is None else float(curve[mark - 1])

    curves = totals, result.values, result.regret
    return [
        _row(job, mark, *(at(curve, mark) for curve in curves), result.estimated, seconds, None)
        for mark in shared.marks
    ]


def _collect(job: _Job, future: Any) -> list[Row]:
    try:
        return future.result()
    except Exception as error:
        return [
            _row(job, 0, np.nan, np.nan, np.nan, False, np.nan, f"{type(error).__name__}: {error}")
        ]


def _row(job: _Job, *figures: Any) -> Row:
    return {
        "agent": job.agent,
        **job.settings,
        **dict(zip(_COLUMNS[1:], (job.seed, *figures), strict=True)),
    }
