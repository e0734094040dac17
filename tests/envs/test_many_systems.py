"""The observation by item in the environments, `Random-v0`, and lists of instances."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence

from ato_gym import InputError, load_instance
from ato_gym.envs import AtoEnv
from ato_gym.envs.item_spaces import GraphSize, flat_action
from ato_gym.envs.items import COMPONENT_ACTIONS, PRODUCT_ACTIONS, ItemView
from ato_gym.envs.padding import PadItems
from ato_gym.envs.streams import draw_index
from ato_gym.instances.generated import random_system
from ato_gym.instances.loading import edited
from support import small_mapping

ID, RANDOM = "ato_gym:ATO-v0", "ato_gym/Random-v0"
SMALL = load_instance(small_mapping())
SHORT = [SMALL, load_instance("rationing:periods=5"), load_instance("paper-hard")]


def assert_close(ours, theirs):
    """The features are in single precision, whose last digits depend on the size of the batch."""
    if isinstance(ours, dict):
        assert ours.keys() == theirs.keys()
        ours, theirs = [ours[key] for key in ours], [theirs[key] for key in ours]
    if isinstance(ours, list | tuple) or getattr(ours, "dtype", None) == np.dtype(object):
        for one, other in zip(ours, theirs, strict=True):
            assert_close(one, other)
    elif ours is None or theirs is None:
        assert ours is theirs
    else:
        np.testing.assert_allclose(ours, theirs, atol=1e-3, rtol=1e-4)


@pytest.mark.parametrize("index", range(24))
def test_an_episode_is_the_view_s_decisions_played_in_natural_units(index):
    instance, rng = random_system("train", index), np.random.default_rng(index)
    market, view = "hidden" if index % 2 else "shown", ItemView(instance)
    env, natural = AtoEnv(instance, observation="items", market=market), AtoEnv(instance, "natural", market=market)
    observation = env.reset(seed=index)[0]
    natural.reset(seed=index)
    for _ in range(6):
        state = natural._batch.state_of(0)
        state = type(state)(**{k: v[None] if isinstance(v, np.ndarray) else v for k, v in vars(state).items()})
        bom = np.zeros(instance.bom.shape)
        bom[tuple(observation["edges"])] = observation["quantities"]
        assert observation in env.observation_space and np.array_equal(bom, instance.bom)
        assert_close({name: observation[name][None] for name in ("components", "products")}, view.observe(state))
        parts = [
            rng.uniform(-0.4, 0.4, (1, n, len(x)))
            for n, x in zip(bom.shape, (COMPONENT_ACTIONS, PRODUCT_ACTIONS), strict=True)
        ]
        observation, reward, *_ = env.step(flat_action(*parts)[0])
        decision = {name: part[0] for name, part in vars(view.decide(state, *parts)).items()}
        assert reward == pytest.approx(natural.step(decision)[1], rel=1e-5)


@pytest.mark.parametrize("make", [lambda: gym.make(ID, instance=SMALL, observation="items"), lambda: gym.make(RANDOM)])
def test_gymnasium_s_checker_passes_and_a_copy_plays_on(make):
    check_env(env := make().unwrapped, skip_render_check=True)
    env.reset(seed=1)
    action, twin = env.action_space.sample(), pickle.loads(pickle.dumps(env))
    for bad in (action * np.nan, action[1:]):
        with pytest.raises(InputError, match="the action"):
            env.step(bad)
    assert data_equivalence(env.step(action), twin.step(action), exact=True)


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize(
    ("instances", "observation"),
    [(SHORT, "items"), ([SMALL, edited(SMALL, {"costs.assembly": 3})], "state"), (SMALL, "items"), (SHORT[1], "items")],
)
def test_a_vector_environment_equals_its_single_ones(instances, observation, mode):
    is_list, mode = isinstance(instances, list), gym.vector.AutoresetMode(mode)
    each = (instances * 4)[:4] if is_list else [instances] * 4
    room = np.max([GraphSize.of(one) for one in each], axis=0).tolist()

    def single(instance):
        env = AtoEnv(instance, observation=observation)
        return PadItems(env, *room) if is_list and observation == "items" else env

    native = gym.make_vec(ID, 4, instance=instances, observation=observation, autoreset_mode=mode)
    sync = gym.vector.SyncVectorEnv([lambda one=one: single(one) for one in each], autoreset_mode=mode)
    assert native.observation_space == sync.observation_space and native.get_attr("instance") == tuple(each)
    assert_close(native.reset(seed=3), sync.reset(seed=3))
    for t, actions in enumerate(np.random.default_rng(0).uniform(-0.5, 0.5, (12, *native.action_space.shape))):
        assert_close(native.step(actions), sync.step(actions))
        if t == 0:
            mask = np.array([True, False, False, False])
            assert_close(*(envs.reset(options={"reset_mask": mask}) for envs in (native, sync)))


def test_a_random_episode_is_its_system_s_own_with_zeros_around_it():
    env, met = gym.make(RANDOM, split="test", systems=50, scale_rewards=True), set()
    for seed in range(6):
        observation, info = env.reset(seed=seed)
        instance = random_system("test", info["system"])
        met.add(info["system"])
        assert env.unwrapped.instance == instance and observation in env.observation_space
        assert [observation[f"{axis}_mask"].sum() for axis in ("component", "product", "edge")] == [
            *GraphSize.of(instance)
        ]
        assert not observation["components"][len(instance.bom) :].any()
        action, start = env.action_space.sample(), vars(env.unwrapped.state)
        plain = AtoEnv(instance, observation="items")
        assert_close(plain.reset(options=start)[0]["products"], observation["products"][: len(instance.products)])
        components, products = env.unwrapped._padding.room.split(action, ())
        order = plain.step(flat_action(components[: len(instance.bom)], products[: len(instance.products)]))[4]["order"]
        _, reward, _, _, step = env.step(action)
        assert step["order"].tolist() == [*order, *[0] * (len(components) - len(order))]
        assert reward == pytest.approx(step["profit"] / info["money_unit"])
    assert len(met) > 3 and max(met) < 50
    assert env.reset(options={"system": 7})[1]["system"] == 7 and env.unwrapped.instance != random_system("train", 7)


class BitsOnly(np.random.Generator):
    def integers(self, *args, **kwargs):
        raise AssertionError("NumPy does not promise to keep this method's numbers")


@pytest.mark.parametrize(
    ("seed", "systems", "released"),
    [
        (0, None, [(850624, 2488343231644625808), (636961, 377914054924498012), (75240, 7501093982645987485)]),
        (7, 1000, [(944, 8275336682942969162), (625, 7154437704795913393), (833, 2768545318656780450)]),
        (3, 1, [(0, 789974133212406140), (0, 2184191404571879930), (0, 7390452496230446619)]),
    ],
)
def test_random_episodes_are_the_released_ones_whatever_numpy_s_generator_does(seed, systems, released):
    env = gym.make(RANDOM, systems=systems).unwrapped
    env.np_random = BitsOnly(np.random.PCG64(seed))
    for system, luck in released:
        assert env.reset()[1]["system"] == system
        plain = AtoEnv(random_system("train", system), observation="items")
        plain.reset(seed=luck)
        demand = plain.step(np.zeros(plain.action_space.shape))[4]["demand"]
        assert env.step(np.zeros(env.action_space.shape))[4]["demand"][: len(demand)].tolist() == demand.tolist()


def test_an_index_is_drawn_again_where_it_would_be_biased():
    generator = np.random.Generator(np.random.PCG64(0))
    thirds = np.bincount([draw_index(generator, 3 * 2**30) % 3 for _ in range(3_000)])  # Unrejected, they are 2:1:1.
    assert np.abs(thirds - 1_000).max() < 100


@pytest.mark.parametrize(
    "make", [lambda: gym.make(RANDOM), lambda: gym.make_vec(ID, 4, instance=["paper", "w-model"], observation="items")]
)
def test_a_copy_with_another_generator_keeps_its_state_and_meets_other_luck(make):
    env = make()
    env.reset(seed=0)
    action = np.zeros(env.action_space.shape)

    def play(generator):
        twin = copy.deepcopy(env)
        if generator is not None:
            twin.np_random = generator
        infos = [twin.step(action)[4] for _ in range(5)]
        return infos[0]["order"], np.stack([info["demand"] for info in infos], axis=-1)

    shared = BitsOnly(np.random.PCG64(1))
    real, first, second, again = map(play, (None, shared, shared, np.random.default_rng(1)))
    assert np.array_equal(real[0], first[0]) and np.array_equal(first[1], again[1])
    assert (real[1] != first[1]).any(axis=(-1, -2)).all() and (first[1] != second[1]).any(axis=(-1, -2)).all()


def test_a_list_of_instances_has_the_attributes_of_one():
    envs = gym.make_vec(ID, 3, instance=["paper", "w-model"], observation="items", autoreset_mode="same_step")
    one = gym.make_vec(ID, 3)
    assert {name for name in vars(one) if name[0] != "_"} - set(vars(envs)) == {"instance"}
    assert envs.autoreset_mode is gym.vector.AutoresetMode.SAME_STEP
    assert envs.get_attr("action_space") == (envs.single_action_space,) * 3
    envs.set_attr("label", ["a", "b", "c"])
    assert envs.get_attr("label") == ("a", "b", "c")
    with pytest.raises(InputError, match="one value or 3"):
        envs.set_attr("label", ["a", "b"])

    envs.reset(seed=0)
    envs.set_attr("np_random", [np.random.default_rng(seed) for seed in (5, 6, 5)])
    demand = envs.step(np.zeros(envs.action_space.shape))[4]["demand"]
    assert np.array_equal(demand[0], demand[2]) and demand[0].all()


def test_each_environment_of_a_list_gets_its_own_row_of_a_reset_option():
    markets = load_instance("markets")
    envs = gym.make_vec(ID, 4, instance=[markets, edited(markets, {"costs.assembly": 3})])
    (components, products), periods = markets.bom.shape, markets.periods
    stock = np.arange(4.0 * components).reshape(4, -1)
    level = np.arange(1.0, 5)[:, None]
    shocks = np.ones((4, periods, 1 + products)) * np.r_[0, np.ones(products)] * level[:, None]
    envs.reset(options={"inventory": stock, "backlog": np.ones(products), "market": {"level": level}, "shocks": shocks})
    for n, state in enumerate(envs.get_attr("state")):
        assert state.inventory.tolist() == stock[n].tolist()
        assert (state.backlog == 1).all() and (state.market[0] == level[n]).all()
    assert (envs.step(envs.action_space.sample())[4]["demand"] == level).all()

    with pytest.raises(InputError, match="inventory needs 4 entries"):
        envs.reset(options={"inventory": stock[:2]})
    with pytest.raises(InputError, match="inventory of"):
        envs.reset(options={"inventory": stock * [[1], [1], [1], [-1]]})
    assert [state.period for state in envs.get_attr("state")] == [1] * 4

    unlike = gym.make_vec(ID, 3, instance=["w-model", "lost-sales"], observation="items")
    rows = [[1, 2, 3], [4], [5, 6, 7]]
    unlike.reset(options={"inventory": rows})
    assert [state.inventory.tolist() for state in unlike.get_attr("state")] == rows


def test_random_systems_fill_a_vector_environment():
    envs = gym.make_vec(RANDOM, 3)
    _, info = envs.reset(seed=0)
    assert len(set(info["system"])) == 3 and envs.step(envs.action_space.sample())[0] in envs.observation_space


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: AtoEnv(observation="item"), "did you mean 'items'"),
        (lambda: AtoEnv(observation="items", units="natural"), "does not work with units='natural'"),
        (lambda: AtoEnv("rationing", observation="items", actions="discrete"), "with actions='discrete'"),
        (lambda: AtoEnv(observation="items", allocation="agent"), "with allocation='agent'"),
        (lambda: gym.make(RANDOM, split="tests"), "did you mean 'test'"),
        (lambda: gym.make(RANDOM, systems=5).reset(options={"system": 5}), "system"),
        (lambda: gym.make_vec(ID, 3, instance=SHORT), 'observation="items" takes a list of any'),
        (lambda: gym.make_vec(ID, 2, instance=SHORT), "num_envs=2"),
        (lambda: gym.make_vec(ID, 3, instance=SHORT, units="natural"), 'units="natural"'),
        (lambda: gym.make_vec(ID, 2, instance=[]), "not 0"),
        (lambda: PadItems(AtoEnv(observation="items"), 4, 9, 99), "5 components, and .* room for 4"),
        (lambda: PadItems(AtoEnv(), 9, 9, 99), 'observation="items"'),
    ],
)
def test_what_does_not_fit_is_refused_by_name(call, message):
    with pytest.raises(InputError, match=message):
        call()
