"""The environments pass their checks, and agree with the replay and the simulator."""

import re
import warnings
from pathlib import Path

import numpy as np
import pytest

from te_apps import Policy, Request, Workload, replay, simulate
from topologies import InputError

gymnasium = pytest.importorskip("gymnasium")

from gymnasium.utils.env_checker import check_env  # noqa: E402

from te_apps.gym import AdmissionEnv, SplitEnv  # noqa: E402

DAY = "daily:total=300M,count=8"


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("Splits", {}),
        ("Splits", {"network": "ring:4", "demands": DAY, "window": 3, "disjoint": True}),
        ("Admission", {}),
        ("Admission", {"network": "ring:4", "workload": Workload(rate=5, holding=4, count=50)}),
    ],
)
def test_it_passes_check_env_without_a_warning(name, options):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(gymnasium.make(f"mplste/{name}-v0", **options).unwrapped)


def test_an_agent_is_rewarded_as_it_is_judged_when_it_runs_as_a_scheme():
    env = SplitEnv("ring:5", DAY, candidates=2, window=2)

    def agent(observation):
        return observation / observation.max()

    observation, rewards, over = env.reset(options={"start": 2})[0], [], False
    while not over:
        observation, reward, _, over, _ = env.step(agent(observation))
        rewards.append(reward)
    scheme = [lambda view: env.weights(agent(env.observe(view)))]
    result = replay("ring:5", DAY, scheme, candidates=2).results[0]
    assert np.negative(rewards) == pytest.approx(result.ratio[2:]) and len(set(rewards)) == 6
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step(agent(observation))


def test_an_agent_admits_what_it_admits_in_the_simulator_as_a_policy():
    rng = np.random.default_rng(0)
    ends = [rng.choice(5, 2, replace=False) + 1 for _ in range(120)]
    requests = [Request(f"r{n}", f"s{a}", f"s{b}", 30_000_000) for n, (a, b) in enumerate(ends)]
    times = [(n, rng.uniform(5, 40)) for n in range(120)]
    workload = Workload(requests=requests, times=times)
    env = AdmissionEnv("ring:5", workload, candidates=2)

    def agent(observation):
        return observation[-4:-2].argmax()

    class Widest(Policy):
        def route(self, view):
            return env.path(view, agent(env.observe(view)))

    observation, rewards, over = env.reset()[0], [], False
    while not over:
        observation, reward, _, over, _ = env.step(agent(observation))
        rewards.append(reward)
    paths = simulate("ring:5", [Widest()], workload, paths=True).results[0].trials[0].paths
    assert rewards == [0.3 * bool(path) for path in paths]
    assert 30 < rewards.count(0) < 90


def test_the_mask_says_what_fits_and_the_last_action_refuses():
    requests = [Request(name, "s1", "s2", 60_000_000) for name in "abcd"]
    env = AdmissionEnv("ring:4", Workload(requests=requests), candidates=2)
    assert env.reset()[1]["action_mask"].tolist() == [True, True, True]
    steps = [env.step(action) for action in (2, 0, 0, 1)]
    assert [(step[1], step[2]) for step in steps] == [(0, 0), (0.6, 0), (0, 0), (0.6, 1)]
    assert steps[1][4]["action_mask"].tolist() == [False, True, True]


def test_mistakes_are_named():
    with pytest.raises(InputError, match="less than the 8 matrices"):
        SplitEnv("ring:4", DAY, window=8)
    with pytest.raises(InputError, match="cannot play"):
        AdmissionEnv("ring:4", Workload(failures=1))
    splits, admission = SplitEnv("ring:4", DAY), AdmissionEnv("ring:4")
    with pytest.raises(gymnasium.error.ResetNeeded):
        admission.action_masks()
    splits.reset(), admission.reset()
    with pytest.raises(InputError, match="no demand above zero"):
        SplitEnv("ring:4", np.zeros((3, 4, 4)))
    with pytest.raises(InputError, match="12 x 4 weights, not 5"):
        splits.step(np.ones(5))
    with pytest.raises(InputError, match=r"not 0\.9"):
        admission.step(0.9)
    for action in (1, np.int32(1), np.uint8(1), np.array(1)):
        assert admission.step(action)[4]["accepted"]
    with pytest.raises(ValueError, match="is nan"):
        splits.step(np.full(48, np.nan))
    with pytest.raises(InputError, match="from 0 to 4, not -1"):
        admission.step(-1)


def test_the_example_learns_and_runs_by_its_own_command(mplste, monkeypatch):
    monkeypatch.chdir(Path(__file__).parents[2])
    command = re.search("mplste (.*)", Path("examples/agent.py").read_text())[1]
    words = f"{command}:steps=3000,examples/agent.py:steps=0 --workers 1 --json".split()
    igp, trained, untrained = (
        x["summary"]["ratio"]["mean"] for x in mplste(*words).json["results"]
    )
    assert trained < min(igp, untrained) - 0.15
