"""Algorithm 1 on known dynamics with unknown chances."""

import copy
import math
import pickle
import signal
import threading

import numpy as np
import pytest
import reference
import reference_defaults
from samples import assert_same_agent, play_by_hand, policy_of, q_of, random_events

import fastoppo as fo
from fastoppo._experiments.policy_value import policy_values

SHOP, DEMAND = fo.envs.lost_sales(lead=2)
RNG = np.random.default_rng(0)
SUCCESSORS, REWARDS = RNG.integers(3, size=(7, 2, 4)), RNG.integers(2, size=(7, 2, 4)) / 2
LAW = RNG.integers(2, size=(7, 2))
SMALL = fo.features.Events.from_arrays(SUCCESSORS, REWARDS, law=LAW)


def gap(agent, mdp):
    value, best, uniform = policy_values(agent, mdp)
    return (best - value) / (best - uniform)


def small_episode(rng, H=3):
    states, actions, events = [0], rng.integers(2, size=H), rng.integers(4, size=H)
    for a, e in zip(actions, events, strict=True):
        states.append(SUCCESSORS[states[-1], a, e])
    return states, actions, REWARDS[states[:-1], actions, events], events


@pytest.mark.parametrize("shared", [False, True])
def test_numbers_for_alpha_and_beta_give_the_papers_regression(shared):
    psi, rng = np.zeros((7, 2, 7, 2, 4)), np.random.default_rng(1)
    for x, a, e in np.ndindex(7, 2, 4):
        psi[x, a, SUCCESSORS[x, a, e], LAW[x, a], e] = 1
    psi, numbers = psi.reshape(7, 2, 7, 8), {"alpha": 0.4, "beta": 0.2, "lam": 0.7}
    np.testing.assert_allclose(SMALL.integrate(np.arange(7)), np.arange(7) @ psi)
    agent = fo.OPPO(SMALL.spec(3), SMALL, share_steps=shared, **numbers)
    literal = reference.Algorithm1(psi, 3, shared=shared, **numbers)
    for reward in rng.random((25, 7, 2)):
        episode = small_episode(rng)[:2]
        agent.update(*episode, reward)
        literal.update(*episode, reward)
        np.testing.assert_allclose(q_of(agent), literal.Q, atol=1e-9)
        np.testing.assert_allclose(policy_of(agent), literal.pi, atol=1e-9)


@pytest.mark.parametrize("logged", [False, True])
def test_the_default_is_as_documented(logged):
    agent, rng = fo.OPPO(SMALL.spec(3), SMALL), np.random.default_rng(2)
    literal = reference_defaults.Events(SUCCESSORS, REWARDS, LAW, 3)
    for _ in range(60):
        *episode, events = small_episode(rng)
        for each in agent, literal:
            each.observe(*episode, events if logged else None)
        np.testing.assert_allclose(q_of(agent), literal.Q, atol=1e-4)
    np.testing.assert_allclose(agent.theta, literal.most_likely(), atol=1e-4)
    assert 5 < literal.sweeps < 40


@pytest.mark.parametrize("horizon", [30, math.inf])
@pytest.mark.parametrize("feedback", ["observed", "full"])
@pytest.mark.parametrize("make", [fo.envs.lost_sales, lambda **k: fo.envs.queues(2, 12, **k)])
def test_a_few_hundred_episodes_suffice(make, feedback, horizon):
    mdp, events = make(horizon=horizon, discount=0.95)
    agent = fo.OPPO(mdp.spec, events)
    fo.run(agent, mdp, 300, feedback=feedback, seed=0)
    assert gap(agent, mdp) < 0.03
    assert fo.evaluate(mdp, agent.recommend().actions) == pytest.approx(
        fo.solve(mdp).value, rel=0.01
    )


def test_no_price_is_given_up():
    mdp, market = fo.envs.pricing()
    agents = [fo.OPPO(mdp.spec, market) for _ in range(6)]
    for seed, agent in enumerate(agents):
        fo.run(agent, mdp, 3000, feedback="observed", regret=False, seed=seed)
    assert np.mean([gap(agent, mdp) for agent in agents]) < 0.05


@pytest.mark.parametrize("options", [{"noise": 0.5}, {"adversary": lambda k, last: SHOP.rewards}])
def test_rewards_that_are_not_the_models_own_are_estimated(options):
    agent = fo.OPPO(SHOP.spec, DEMAND)
    fo.run(agent, SHOP, 30, feedback="observed", seed=0, **options)
    assert agent.theta[0, 2:7].sum() == pytest.approx(0.72, abs=0.12)


def test_an_adversarys_table_is_the_reward():
    events, chances = random_events(S=20, A=3, E=4)
    mdp, table = events.model(chances, 5), np.random.default_rng(0).random((20, 3))
    adversary = fo.adversaries.Cycle([table, 0.8 * (1 - table)])
    ours, greedy = (
        fo.run(make(mdp.spec, events), mdp, 2000, adversary=adversary, seed=0).regret[-1]
        for make in (fo.OPPO, fo.baselines.UCRLVTR)
    )
    assert ours < 0.1 * greedy


def test_demand_is_learned_from_sales_that_stock_cuts_off():
    """A shop that never holds more than 4 sees only that demand was 4 or more."""
    events = fo.features.Events(lambda x, a, d: (4, min(x, d)), range(8), [0], 4)
    chances, rng = np.array([1, 2, 3, 4, 4, 3, 2, 1]) / 20, np.random.default_rng(0)
    agent, sales = fo.OPPO(events.spec(5000), events), rng.choice(8, 5000, p=chances).clip(0, 4)
    agent.observe([0] * 5001, [0] * 5000, sales)
    np.testing.assert_allclose(agent.theta[0], [0.05, 0.1, 0.15, 0.2, *[0.125] * 4], atol=0.02)


@pytest.mark.parametrize(
    "rounded", [np.float32, lambda r: np.round(r, 2), lambda r: float(f"{r:g}")]
)
def test_rewards_that_a_log_has_rounded_still_match(rounded):
    events = fo.features.Events(lambda x, a, d: (0, 100 * d / 7), range(3), [0], 0)
    exact, logged = (fo.OPPO(events.spec(3), events) for _ in range(2))
    exact.observe([0] * 4, [0] * 3, [200 / 7, 100 / 7, 200 / 7])
    logged.observe([0] * 4, [0] * 3, [rounded(r / 7) for r in (200, 100, 200)])
    assert_same_agent(exact, logged)


@pytest.mark.parametrize("beta", [None, 0.1])
@pytest.mark.parametrize("wrong", [0.37, 1000])
def test_a_step_that_no_event_explains_is_named_and_changes_nothing(beta, wrong):
    agent, rng = fo.OPPO(SMALL.spec(3), SMALL, beta=beta), np.random.default_rng(3)
    states, actions, rewards, _ = map(
        np.array, zip(*(small_episode(rng) for _ in range(4)), strict=True)
    )
    agent.observe(states, actions, rewards)
    twin, rewards[2, 1] = copy.deepcopy(agent), wrong
    with pytest.raises(ValueError, match=rf"episode 2, step 1: .* reward {wrong}; expected \d"):
        agent.observe(states, actions, rewards)
    with pytest.raises(ValueError, match="events: step 0 is 4"):
        agent.observe(states[0], actions[0], rewards[0], [4, 0, 0])
    assert agent.episodes == 4
    np.testing.assert_array_equal(agent.theta, twin.theta)


def test_a_run_in_another_model_is_stopped():
    other = fo.MDP(np.full((7, 2, 7), 1 / 7), np.zeros((7, 2)), 3)
    with pytest.raises(ValueError, match="no event leads to"):
        fo.run(fo.OPPO(SMALL.spec(3), SMALL), other, 50, seed=0)


def test_a_label_is_not_taken_for_numbers():
    agent = fo.OPPO(SHOP.spec, DEMAND)
    for call in lambda: agent.act(0, (3, 4)), lambda: agent.observe([(0, 0), (0, 1)], [1], [0]):
        with pytest.raises(TypeError, match="Labelled"):
            call()


def test_the_agent_holds_values_and_no_table_of_q():
    mdp, events = fo.envs.lost_sales(lead=3)
    agent = fo.OPPO(mdp.spec, events)
    fo.run(agent, mdp, 3, feedback="observed", regret=False, seed=0)
    assert len(pickle.dumps(agent)) < 0.5 * 30 * mdp.rewards.nbytes
    states, actions = play_by_hand(agent, mdp, np.random.default_rng(0))
    assert mdp.spec.available[states[:-1], actions].all()


def test_threads_change_nothing():
    mdp, events = fo.envs.lost_sales(lead=3)
    agents = [fo.OPPO(mdp.spec, events) for _ in range(2)]
    for threads, agent in enumerate(agents, 1):
        fo.set_threads(threads)
        fo.run(agent, mdp, 10, feedback="observed", regret=False, seed=0)
    assert_same_agent(*agents)


def test_it_learns_live():
    agent = fo.OPPO(SHOP.spec, DEMAND)
    fo.run_gymnasium(agent, SHOP.to_gymnasium(), 100, seed=0)
    assert gap(agent, SHOP) < 0.02


def test_the_default_oppo_on_a_mixture_sweeps_ever_more_seldom():
    mdp, features = fo.envs.random_mixture(500)
    values = fo.run(fo.OPPO(mdp.spec, features), mdp, 2000, seed=0).values
    assert np.count_nonzero(np.diff(values)) < 100
    assert values[-1] > 0.999 * fo.solve(mdp).value


def test_a_refused_call_leaves_the_check_of_the_range_on():
    shop, demand = fo.envs.lost_sales(1, 2)
    agent = fo.OPPO(shop.spec, demand)
    with pytest.raises(ValueError, match="no event"):
        agent.observe([0, 0], [0], [1e9])
    with pytest.raises(ValueError, match="range"):
        agent.update([0, 0, 0], [0, 0], shop.rewards + 1e9)


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="it needs a timer of POSIX")
def test_ctrl_c_stops_a_long_sweep_and_the_run_goes_on_as_if_unbroken():
    shop, demand = fo.envs.lost_sales(4, 28)
    run, unbroken = (
        fo.Run(fo.OPPO(shop.spec, demand), shop, feedback="observed", regret=False, seed=0)
        for _ in range(2)
    )
    timer = threading.Timer(0.05, signal.pthread_kill, [threading.get_ident(), signal.SIGINT])
    timer.start()
    with pytest.raises(KeyboardInterrupt):
        run.play(1000)
    wanted = unbroken.play(run.episodes + 2).returns
    np.testing.assert_array_equal(run.play(2).returns, wanted)
    np.testing.assert_array_equal(run.agent.q(0), unbroken.agent.q(0))
