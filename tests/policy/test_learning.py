import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from rigs import line

import sysim
from sysim.rl import AssociationEnv

SHORT = {"duration_s": 2, "association.period_s": 0.25, "fading.model": "none"}


@pytest.mark.parametrize("action", ["bias", "choice"])
def test_gymnasium_accepts_the_environment(action):
    check_env(AssociationEnv(overrides=SHORT, action=action), skip_render_check=True)


def episode(env, seed, action):
    env.reset(seed=seed)
    rewards, over = [], False
    while not over:
        _, reward, _, over, _ = env.step(action)
        rewards.append(reward)
    return rewards


def test_the_reward_is_the_mean_log_rate_delivered(tmp_path):
    # Both users are at the ceiling on either cell: 48 Mbit/s apart, 24 together.
    settings = {"link__gap_db": -30, "handover__interruption_s": 0, "association__period_s": 0.2}
    env = AssociationEnv(line(tmp_path, [0, 10], [4, 6], **settings), action="choice", max_users=2)
    assert episode(env, 0, np.array([0, 0])) == pytest.approx([np.log(48)] * 4)
    assert episode(env, 0, np.array([0, 1])) == pytest.approx([np.log(24)] * 4, abs=0.05)


def test_no_bias_earns_what_max_power_earns_and_the_optimizer_earns_more():
    env = AssociationEnv(overrides=SHORT)
    unbiased = episode(env, 3, np.zeros(env.action_space.shape, np.float32))
    assert env.baseline(3, "max-power") == pytest.approx(unbiased)
    assert env.baseline(3).mean() > np.mean(unbiased)


def test_the_observation_has_room_for_a_population_that_fluctuates():
    busy = SHORT | {"users.count": 3, "users.mean_stay_s": 0.05, "association.period_s": 0.01}
    env = AssociationEnv(overrides=busy)
    assert len(episode(env, 1, np.zeros(env.action_space.shape, np.float32))) == 199


def test_a_run_with_no_second_epoch_is_refused():
    with pytest.raises(sysim.InputError, match="it is a step"):
        AssociationEnv(overrides={"association.period_s": "never"})
