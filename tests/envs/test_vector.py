import pickle
import platform
import subprocess
import sys

import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode
from gymnasium.wrappers import vector as wrappers

from cbf_env import BeamformingVectorEnv, InputError
from helpers import gaussian, make_vec, slow

SMALL = {"n_users": 4, "episode_length": 5}
CASES = {
    "plain": ("DZF", SMALL),
    "long": ("Stale", {"n_users": 3, "episode_length": 70}),
    "one-slot": ("Dense", {"n_users": 2, "episode_length": 1}),
    "combined": (
        "Fair",
        SMALL
        | {"pruned": True, "report_bits": 2, "report_delay": 2, "fading_correlation": 0.9}
        | {"csi_error": 0.1, "optimum_in_info": True, "global_csi": True},
    ),
    "tracking": ("Hex7", SMALL | {"report_delay": 1, "csi_error": 0.1}),
    "traffic": ("Traffic", SMALL | {"pruned": True}),
    "network traffic": ("Hex7", SMALL | {"objective": "deadline", "n_users": 400}),
    "recorded": ("DVSINR", {"channels": gaussian(0, 23, 2, 2, 3, 2), "episode_length": 5}),
}


def pair(name, settings, mode=AutoresetMode.NEXT_STEP, threads=1):
    native = make_vec(name, autoreset_mode=mode, threads=threads, **settings)
    sync = make_vec(
        name, vectorization_mode="sync", vector_kwargs={"autoreset_mode": mode}, **settings
    )
    assert isinstance(native, BeamformingVectorEnv)
    return native, sync


def plain(info):
    """With lists for arrays of objects, which `data_equivalence` cannot look into."""
    if isinstance(info, dict):
        return {key: plain(value) for key, value in info.items()}
    return info.tolist() if info.dtype == object else info


def assert_same(first, second):
    if isinstance(second, tuple) and isinstance(info := second[-1], dict) and "users" in info:
        # The single env's reset gives a blank info, which the native one masks.
        served = info["users"][:, 0] >= 0
        kept = {key: value for key, value in info.items() if "final_" in key or "mask" in key}
        if served.any() and len(second) > 2:
            kept |= {k: (v.T * served).T for k, v in info.items() if k not in kept}
        first, second = (*first[:-1], plain(first[-1])), (*second[:-1], plain(kept))
    if isinstance(second, tuple) and isinstance(infos := second[-1], list):
        kept = [{"action_mask": i["action_mask"]} if min(i["users"]) < 0 else i for i in infos]
        second = (*second[:-1], kept)
    assert data_equivalence(first, second, exact=True)


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize(
    ("mode", "threads"),
    [
        *((mode, 2) for mode in AutoresetMode),
        (AutoresetMode.NEXT_STEP, 1),
        slow(AutoresetMode.SAME_STEP, 1),
        slow(AutoresetMode.DISABLED, 1),
    ],
)
def test_it_matches_sync_vector_env_step_for_step(case, mode, threads):
    native, sync = pair(*CASES[case], mode, threads)
    assert native.metadata["autoreset_mode"] == mode
    assert (native.observation_space, native.action_space) == (
        sync.observation_space,
        sync.action_space,
    )
    assert_same(native.reset(seed=11), sync.reset(seed=11))
    native.action_space.seed(0)
    for step in range(160):
        actions = native.action_space.sample()
        result = native.step(actions)
        assert_same(result, sync.step(actions))
        mask = result[3] & (mode == AutoresetMode.DISABLED) | (np.arange(3) == step - 6)
        if mask.any():
            seed = 99 if step == 7 else None
            options = {"reset_mask": mask}
            assert_same(
                native.reset(seed=seed, options=options),
                sync.reset(seed=seed, options=dict(options)),
            )
            assert "reset_mask" in options
    assert_same(native.action_masks(), np.stack(sync.call("action_masks")))
    if native.scenario.reporting == "table":
        assert_same(native.candidates, np.stack(sync.get_attr("candidates")))


@pytest.mark.parametrize(
    "wrap",
    [
        wrappers.FlattenObservation,
        wrappers.NormalizeReward,
        lambda envs: wrappers.NormalizeObservation(wrappers.FlattenObservation(envs)),
        lambda envs: wrappers.DictInfoToList(wrappers.RecordEpisodeStatistics(envs)),
    ],
)
def test_vector_wrappers_give_the_same_on_both(wrap):
    native, sync = map(wrap, pair("DVSINR", SMALL))
    assert_same(native.reset(seed=0), sync.reset(seed=0))
    for _ in range(14):
        results = native.step(np.arange(3)), sync.step(np.arange(3))
        for infos in (result[4] for result in results if isinstance(result[4], list)):
            for info in infos:
                info.get("episode", {}).pop("t", None)  # wall-clock time
        assert_same(*results)


@pytest.mark.parametrize("context", ["fork", "spawn"])
def test_async_vector_env_works_after_kernels_ran_in_the_parent(context):
    native = make_vec(num_envs=2, threads=2, **SMALL)
    expected = native.reset(seed=0), native.step(np.arange(2))
    envs = make_vec(
        num_envs=2, vectorization_mode="async", vector_kwargs={"context": context}, **SMALL
    )
    found = envs.reset(seed=0), envs.step(np.arange(2))
    envs.close()
    for native_result, async_result in zip(expected, found, strict=True):
        assert_same(native_result, async_result)


def test_pickling_keeps_the_state_and_the_threads():
    envs = make_vec(threads=2, **SMALL)
    envs.reset(seed=0)
    twin = pickle.loads(pickle.dumps(envs))
    for _ in range(8):
        assert_same(envs.step(np.arange(3)), twin.step(np.arange(3)))


def test_mistakes():
    envs = make_vec(autoreset_mode="Disabled", episode_length=1)
    with pytest.raises(ResetNeeded):
        envs.step(np.arange(3))
    envs.reset(seed=0)
    with pytest.raises(InputError, match=r"shape \(3,\)"):
        envs.step(np.arange(4))
    with pytest.raises(InputError, match="reset_mask"):
        envs.reset(options={"reset_mask": np.arange(3)})
    envs.step(np.arange(3))
    with pytest.raises(ResetNeeded, match="reset_mask"):
        envs.step(np.arange(3))
    with pytest.raises(InputError, match="fewer environments"):
        make_vec(num_envs=1000, n_users=100)


PAGE_FAULTS = """
import resource, gymnasium as gym
envs = gym.make_vec("cbf_env:cbf/Hex7Messages-v0", 64)
envs.reset(seed=0)
actions = envs.action_space.sample()
for _ in range(2):
    before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
    for _ in range(20):
        envs.step(actions)
print(resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before)
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="it is glibc's habit")
def test_large_observations_are_not_paged_in_anew_at_each_step():
    # It needs a new process, since any large array of another test would have the same effect.
    n_faults = int(subprocess.check_output([sys.executable, "-c", PAGE_FAULTS]))
    assert n_faults < 500  # One observation has about so many pages.
