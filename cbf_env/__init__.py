"""A Gymnasium environment and scheduler benchmark for multicell coordinated beamforming.

Importing the package registers the `cbf/…` ids. `__init__.pyi` lists its public names. Each loads
on first use, so that registering the ids and `--help` do not wait for numba.
"""

import contextlib

import gymnasium
import lazy_loader

from .scenario import PRESETS

__version__ = "0.4.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

for _env_id in PRESETS:
    gymnasium.register(
        _env_id,
        entry_point="cbf_env.envs.env:BeamformingEnv",
        vector_entry_point="cbf_env.envs.vector:BeamformingVectorEnv",
        kwargs={"preset": _env_id},
        # Without these two wrappers `env.snr_db = 5` reaches the environment, which checks itself.
        order_enforce=False,
        disable_env_checker=True,
    )

with contextlib.suppress(ImportError):  # PettingZoo is optional, and its registry is recent.
    from pettingzoo import register as _register

    for _env_id in PRESETS:
        for _kind in ("parallel", "aec"):
            _register(_kind, _env_id, f"cbf_env:{_kind}_env", kwargs={"env": _env_id})
