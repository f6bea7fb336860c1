import itertools
import math
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fastoppo as fo
from fastoppo._core.stages import schedule
from fastoppo.features import Factored, Stage


def random_model(seed, largest=4):
    """Stages that look tables up, rename variables, write new names and have laws of their own."""
    rng = np.random.default_rng(seed)
    states = {f"s{i}": int(rng.integers(1, largest + 1)) for i in range(rng.integers(1, 5))}
    actions = {f"a{i}": int(rng.integers(1, 5)) for i in range(rng.integers(1, 3))}
    sizes, stages, chances = states | actions, [], {}

    def some(names, most):
        return rng.permutation(list(names))[: rng.integers(most + 1)].tolist()

    def lookup(names, table):
        return lambda x, event=0: table[(*(x[name] for name in names), event)]

    count = rng.integers(1, 4)
    for i in range(count):
        n, reads = int(rng.integers(1, 4)), some(sizes, 2) + ["new"] * ("new" in sizes)
        shape = [sizes[name] for name in reads] + [n]
        targets = {name: states[name] for name in some(states, 2)}
        targets |= {"new": 3} if i == 0 < count - 1 and rng.random() < 0.5 else {}
        writes = {x: lookup(reads, rng.integers(size, size=shape)) for x, size in targets.items()}
        for name, source in zip(some(states, 2), some(sizes, 2), strict=False):
            if sizes[source] <= states[name]:
                writes[name] = lambda x, event=0, source=source: x[source]
        reward, wear = (lookup(reads, rng.normal(size=shape)) for _ in range(2))

        def function(x, event=0, writes=writes, reward=reward, wear=wear):
            written = {name: write(x, event) for name, write in writes.items()}
            return written, reward(x, event), {"wear": wear(x, event)}

        keyed = some(sizes, 1) if n > 1 else []
        law = (lambda x, name=keyed[0]: 3 * (x[name] % 2)) if keyed else None
        stages.append(Stage(function, range(n) if n > 1 else None, law, f"stage{i}"))
        if n > 1:
            chances[f"stage{i}"] = dict(zip((0, 3), rng.dirichlet(np.ones(n), 2), strict=True))
        sizes |= targets
    available = (lambda x: (x["a0"] == 0) | ((x["a0"] + x["s0"]) % 2 == 0)) if seed % 3 else None
    initial = {"s0": states["s0"] - 1}
    return (states, actions, stages, initial, available, seed % 2 == 1), chances


def by_enumeration(arguments, chances, horizon, discount):
    """Backward induction that calls the functions on one outcome at a time."""
    states, actions, stages, _, available, costs = arguments
    points = list(itertools.product(*map(range, states.values())))

    def expected(x, rest, v):
        if not rest:
            return discount * v[tuple(x[name] for name in states)]
        stage, total = rest[0], 0
        law = stage.law(x) if stage.law else 0
        for event, p in enumerate(chances[stage.name][law] if stage.events else [1]):
            written, reward, _ = stage.function(x, event)
            total += p * (reward + expected(x | written, rest[1:], v))
        return total

    def best(point, v):
        choices = itertools.product(*map(range, actions.values()))
        inputs = (dict(zip([*states, *actions], point + a, strict=True)) for a in choices)
        q = [expected(x, stages, v) for x in inputs if not available or available(x)]
        return min(q) if costs else max(q)

    v = dict.fromkeys(points, 0)
    for _ in range(horizon):
        v = {point: best(point, v) for point in points}
    return list(v.values())


@pytest.mark.parametrize("seed", range(40))
def test_it_matches_enumeration(seed):
    arguments, chances = random_model(seed, 3)
    solution = fo.solve(Factored(*arguments).model(chances, 3, 0.9))
    np.testing.assert_allclose(
        solution.v[0], by_enumeration(arguments, chances, 3, 0.9), atol=1e-12
    )


@pytest.mark.parametrize("blocks", [False, True])
@pytest.mark.parametrize("seed", range(60))
def test_it_matches_the_flat_form(seed, blocks, monkeypatch):
    if blocks:  # as a large model is divided
        for name, value in {"_CACHED": 8, "_BLOCK_WORK": 50, "_FEWEST_LANES": 4}.items():
            monkeypatch.setattr(schedule, name, value)
    arguments, chances = random_model(seed, 9)
    features = Factored(*arguments)
    for horizon in (4, 0.9), (math.inf, 0.8):
        world = features.model(chances, *horizon)
        flat = world.to_events()
        ours, theirs = fo.solve(world), fo.solve(flat)
        np.testing.assert_allclose(ours.v, theirs.v, atol=1e-5)
        assert fo.evaluate(flat, ours) == pytest.approx(theirs.value, abs=1e-5)
        assert ours.totals == pytest.approx(fo.totals(flat, ours), abs=1e-5)
        shape = features.n_states, features.n_actions
        mixed = np.random.default_rng(0).random(shape)
        mixed *= 1 if flat.spec.available is None else flat.spec.available
        mixed /= mixed.sum(axis=1, keepdims=True)
        for policy in mixed, mixed.argmax(axis=1):
            assert fo.evaluate(world, policy) == pytest.approx(fo.evaluate(flat, policy), abs=1e-5)


def test_published_values():
    assert fo.solve(fo.envs.perishable(3)[0]).value == pytest.approx(1576.912, abs=1e-3)
    world, shop = fo.envs.two_products(2)
    assert fo.solve(world._with(math.inf, 1, "average")).value == pytest.approx(4.503, abs=1e-3)
    assert shop.n_states == 11**4


def sell(x, demand):
    sold = np.minimum(x["stock"], demand)
    return {"stock": x["stock"] - sold}, 5 * sold - 0.5 * x["stock"], {"lost": demand - sold}


def receive(x):
    return {"stock": np.minimum(x["stock"] + x["due"], 12), "due": x["order"]}, -2 * x["order"]


def shop(*stages, **options):
    stages = stages or (Stage(sell, range(12)), Stage(receive))
    return Factored({"stock": 13, "due": 6}, {"order": 6}, stages, **options)


def test_the_average_criterion_and_a_terminal_reward_match_the_flat_form():
    for horizon, options in (
        (math.inf, {"criterion": "average"}),
        (5, {"terminal_reward": lambda x: 2.0 * x["stock"]}),
    ):
        world = shop().model(stats.poisson(3), horizon, **options)
        assert fo.solve(world).value == pytest.approx(fo.solve(world.to_events()).value, abs=1e-5)


def test_a_law_may_read_the_step():
    stages = Stage(sell, range(12), lambda x: x["step"] // 2), Stage(receive)
    features = shop(*stages, initial={"stock": 12})
    world = features.model({"sell": lambda law: np.eye(12)[law + 1]}, 4)
    assert fo.solve(world).value == 5 * (1 + 1 + 2 + 2) - 0.5 * (12 + 11 + 10 + 8)
    with pytest.raises(ValueError, match="needs a horizon"):
        features.model(stats.poisson(3), math.inf, 0.9)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (
            lambda x: ({"stock": x["stock"] + x["order"]}, 0),
            r"'bad': stock is 13 at stock=\d+, order=",
        ),
        (lambda x: ({"stock": x["stock"] / 2}, 0), "stock is 0.5 at stock=1"),
        (lambda x: ({}, x["stok"]), "'bad': it reads 'stok', which is not one of stock, due"),
        (lambda x: ({}, max(x["stock"], 1)), "after reading stock.*np.maximum"),
        (lambda x: ({}, x["stock"] - np.max(x["stock"])), "differs between one input and an array"),
        (lambda x: ({}, np.log(x["due"] - 1)), "the reward is nan at due=0"),
        (lambda x: ({}, x["step"]), "only a law or a policy may read the step"),
        (lambda x: x["stock"], "must return a dict"),
    ],
)
def test_a_bad_stage_is_named(function, message):
    with pytest.raises(ValueError, match=message):
        shop(Stage(function, name="bad"), initial={"stock": 1})


def test_a_value_may_be_out_of_range_where_the_action_is_unavailable():
    stage = Stage(lambda x: ({"stock": x["stock"] + x["order"]}, x["order"]))
    world = shop(stage, available=lambda x: x["stock"] + x["order"] <= 12).model({}, 5)
    assert fo.solve(world).value == 12
    with pytest.raises(ValueError, match="unavailable action at stock=8"):
        fo.evaluate(world, lambda x: 5)


def test_a_misspelt_variable_and_too_large_a_stage_are_reported():
    with pytest.raises(ValueError, match="it writes 'stok'"):
        shop(Stage(lambda x: ({"stok": x["order"] + 1}, 0)))
    wide = Stage(lambda x, e: ({}, x["a"] + x["b"] + x["c"] + e), range(1000), name="wide")
    with pytest.raises(MemoryError, match=r"stage 'wide'.*split it"):
        Factored({"a": 2000, "b": 2000}, {"c": 2000}, [wide])


def test_what_is_not_supported_names_the_way_out():
    world = shop().model(stats.poisson(3), 5)
    agent = fo.OPPO(world.spec, world.features)
    for call in (
        lambda: fo.OPPO(world.spec, world.features, beta=1.0),
        lambda: fo.run(agent, world, 1, diagnostics=True),
    ):
        with pytest.raises((TypeError, ValueError), match="to_events"):
            call()


@pytest.mark.parametrize("horizon", [(20,), (math.inf, 0.9)])
@pytest.mark.parametrize("family", [None, {"sell": stats.poisson}])
def test_it_learns_from_censored_sales(horizon, family):
    world = shop().model(stats.poisson(3), *horizon)
    agent = fo.OPPO(world.spec, world.features, family=family)
    result = fo.run(agent, world, 200, feedback="observed", seed=0)
    best = fo.solve(world).value
    assert fo.evaluate(world, agent.recommend()) > 0.99 * best
    assert result.values[-1] > 0.95 * best
    assert result.regret[-1] == pytest.approx((best - result.values).sum())
    assert result.returns.mean() == pytest.approx(result.values.mean(), rel=0.1)


def test_old_observations_fade():
    features = shop()
    agent = fo.OPPO(features.spec(20), features, half_life=5, family=stats.poisson)
    for mean in 1, 4:
        fo.run(agent, features.model(stats.poisson(mean), 20), 40, regret=False, seed=0)
    assert agent.parameters["sell"]["mu"] == pytest.approx([4], abs=0.4)


def a_log(days=400):
    rng, stock, due, rows = np.random.default_rng(0), 0, 0, []
    for demand, order in zip(
        rng.poisson(3, days).clip(0, 11), rng.integers(2, 5, days), strict=True
    ):
        after, reward, _ = sell({"stock": stock}, demand)
        rows.append(
            {
                "stock": stock,
                "due": due,
                "order": order,
                "reward": reward - 2 * order,
                "sell": demand,
            }
        )
        stock, due = min(after["stock"] + due, 12), order
    return pd.DataFrame(rows)


def test_it_learns_the_same_from_a_log_as_the_flat_form(tmp_path):
    features, log = shop(), a_log().drop(columns="sell")
    log.loc[len(log) - 1, ["order", "reward"]] = None  # the last row has only a state
    log.to_csv(tmp_path / "log.csv", index=False)
    agent, flat = fo.OPPO(features.spec(20), features), features.to_events()
    fo.Labelled(agent).learn(tmp_path / "log.csv")
    other = fo.OPPO(flat.spec(20), flat)
    states = list(zip(log.stock, log.due, strict=True))
    for i in range(len(log) - 1):
        fo.Labelled(other).observe(
            states[i : i + 2], log.order[i : i + 1], log.reward[i : i + 1], terminated=False
        )
    np.testing.assert_allclose(agent.theta["sell"], other.theta, atol=1e-6)


def test_a_log_with_next_values_may_be_in_any_order():
    features, log = shop(), a_log().drop(columns="sell")
    pairs = log.join(log[["stock", "due"]].shift(-1).add_prefix("next_"))[:-1]
    ordered, shuffled = (fo.OPPO(features.spec(20), features) for _ in range(2))
    log.loc[len(log) - 1, ["order", "reward"]] = None
    fo.Labelled(ordered).learn(log)
    fo.Labelled(shuffled).learn(pairs.sample(frac=1, random_state=0))
    np.testing.assert_allclose(shuffled.theta["sell"], ordered.theta["sell"], atol=1e-6)


def test_recorded_events_lift_the_censoring_and_a_bad_row_changes_nothing():
    features, log = shop(), a_log()
    buyer = fo.Labelled(fo.OPPO(features.spec(20), features, lam=1e-6))
    with pytest.raises(ValueError, match="line 12: the reward is 99"):
        buyer.learn(log.assign(reward=log.reward.mask(log.index == 10, 99)))
    assert buyer.agent.episodes == 0
    buyer.learn(log)
    shares = np.bincount(log.sell, minlength=12) / len(log)
    np.testing.assert_allclose(buyer.agent.theta["sell"][0], shares, atol=1e-6)
    assert buyer.recommend(0, {"stock": 0, "due": 0}) > buyer.recommend(0, (12, 5))


def test_a_row_that_several_paths_explain_is_evidence_for_all():
    """A log of a queue's lengths does not tell an arrival and a service from neither."""

    def serve(x, done):
        return {"queue": np.maximum(x["queue"] - done, 0)}, 0

    def arrive(x, came):
        return {"queue": np.minimum(x["queue"] + came, 20)}, -x["queue"]

    queue = Factored({"queue": 21}, {"idle": 1}, [Stage(serve, [0, 1]), Stage(arrive, [0, 1])])
    rng, lengths = np.random.default_rng(0), [0]
    for done, came in rng.random((20_000, 2)) < (0.5, 0.35):
        lengths.append(min(max(lengths[-1] - done, 0) + came, 20))
    agent = fo.OPPO(queue.spec(50), queue)
    fo.Labelled(agent).learn(pd.DataFrame({"queue": lengths, "idle": 0}))
    assert agent.theta["serve"][0, 1] == pytest.approx(0.5, abs=0.02)
    assert agent.theta["arrive"][0, 1] == pytest.approx(0.35, abs=0.02)


@pytest.mark.parametrize("horizon", [(10,), (math.inf, 0.9)])
def test_a_stored_run_goes_on_as_if_it_had_not_stopped(tmp_path, horizon):
    def family(law, mean=2.0):
        return stats.poisson(mean)

    world = shop().model(stats.poisson(3), *horizon)
    run = fo.Run(fo.OPPO(world.spec, world.features, family={"sell": family}), world, seed=0)
    run.play(7)
    fo.save(run, tmp_path / "run.fo")
    again = fo.load(tmp_path / "run.fo", family={"sell": family})
    np.testing.assert_allclose(again.play(20).regret, run.play(20).regret, rtol=1e-9)
    assert fo.solve(pickle.loads(pickle.dumps(world))).value == fo.solve(world).value


def test_a_policy_is_written_with_a_column_for_each_variable(tmp_path):
    solution = fo.solve(shop().model(stats.poisson(3), 4))
    fo.write_policy(tmp_path / "policy.csv", solution, values=True)
    table = pd.read_csv(tmp_path / "policy.csv").set_index(["step", "stock", "due"])
    assert list(table) == ["order", "value"]
    assert table.loc[1, 2, 3].tolist() == pytest.approx(
        [solution.actions[1, 15], solution.v[1, 15]]
    )
