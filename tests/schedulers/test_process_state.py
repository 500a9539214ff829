"""A user's code means the same in every command and process, and leaves others alone."""

import random
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch

import cbf_env
from cbf_env.cli import main
from helpers import evaluate, make, slow

MINE = """
import random
import numpy as np
import torch
from cbf_env import Scheduler, Station

torch.set_grad_enabled(False)
torch.set_default_dtype(torch.float64)
random.seed(1), np.random.seed(2), torch.manual_seed(3)

class Modes(Scheduler):
    def act(self, obs):
        is_kept = torch.ones(1).dtype == torch.float64 and not torch.is_grad_enabled()
        return np.full(self.n_episodes, 111 if is_kept else 0)

def drawing(obs):
    return [random.randrange(10), np.random.randint(10), int(torch.randint(10, ()))]

class Sampling(Station):
    def setup(self):
        self.scale = torch.nn.Parameter(torch.rand(10))
    def send(self, obs):
        return np.random.randint(2, size=(self.n_episodes, 10))
    def act(self, obs):
        power = torch.as_tensor(obs["channels"][:, self.cell]).square().sum((2, 3))
        return (self.scale * power + torch.rand(power.shape)).numpy().argmax(1)
"""
# Only `setup` says which user it serves, and leaves that on the class and in the module.
PREPARED = """
import numpy as np
from cbf_env import Scheduler

NOTES = {}

class Last(Scheduler):
    metric = None
    def setup(self):
        type(self).user = NOTES["user"] = self.scenario.n_users - 1
    def act(self, obs):
        return np.tile([self.user, NOTES["user"], 0], (self.n_episodes, 1))
"""
BATCHES = {"slots": 220, "episode_length": 2}  # three of them


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    Path("mine.py").write_text(MINE)
    Path("prepared.py").write_text(PREPARED)
    yield
    for name in ("mine", "prepared"):
        sys.modules.pop(name, None)


def samples(*arguments, **options):
    return [row.sum_rate_samples for row in evaluate("DZF", *arguments, **BATCHES, **options)]


@pytest.mark.parametrize("place", ["mine.py", slow("mine")])
def test_what_its_top_sets_holds_for_it_alone_with_any_jobs(place):
    specs = [f"{place}:Modes", f"{place}:drawing", f"{place}:drawing", "PPO", lambda obs: 111]
    modes, drawn, again, agent, fixed = here = samples(specs)
    assert (modes, drawn, [agent]) == (fixed, again, samples("PPO"))
    assert samples(specs, jobs=2) == here
    assert (torch.get_default_dtype(), torch.is_grad_enabled()) == (torch.float32, True)


@pytest.mark.parametrize("line", ["import lab.common", "from lab import common"])
def test_what_an_installed_module_sets_holds_for_each_file_that_imports_it(line, monkeypatch):
    top, _, rest = MINE.partition("class Modes")
    Path("installed/lab").mkdir(parents=True)
    Path("installed/lab/common.py").write_text(top)
    monkeypatch.syspath_prepend("installed")
    imports = top.partition("torch.set_grad")[0]
    for name in "ab":
        Path(f"{name}.py").write_text(f"{line}\n{imports}class Modes{rest}")
    Path("c.py").write_text(f"{imports}class Modes{rest}")
    try:
        found = samples(["a.py:drawing", "b.py:drawing", "b.py:Modes", "c.py:Modes"])
    finally:
        for name in ("lab", "lab.common"):
            sys.modules.pop(name, None)
    assert found == samples(["mine.py:drawing"] * 2 + [lambda obs: 111, lambda obs: 0])


def test_an_import_of_torch_does_not_undo_a_neighbours_seed():
    Path("seeds.py").write_text("import torch\ntorch.manual_seed(3)\n")
    Path("first.py").write_text("import torch\ndef f(obs): return 0\n")
    code = "import seeds, torch\nprint('seed', torch.initial_seed())\ndef g(obs): return 0\n"
    Path("second.py").write_text(code)
    words = ["evaluate", "--slots=2", "--scheduler=first.py:f", "--scheduler=second.py:g"]
    done = subprocess.run([sys.executable, "-m", "cbf_env", *words], capture_output=True, text=True)
    assert "seed 3\n" in done.stderr


def test_a_seed_reaches_a_worker_that_has_yet_to_import_torch():
    function = "def f(obs):\n    import torch\n    return int(torch.randint(1000, ()))\n"
    Path("late.py").write_text(f"import torch\ntorch.manual_seed(3)\n{function}")
    assert samples("late.py:f", jobs=2) == samples("late.py:f")


def test_functions_imported_by_name_draw_from_the_same_generators():
    named = MINE.replace("[random.randrange(10), np.random.randint", "[randrange(10), randint")
    imports = "from random import randrange\nfrom numpy.random import randint"
    Path("named.py").write_text(imports + named)
    own, meant = samples(["named.py:drawing", "mine.py:drawing"])
    assert own == meant


def test_the_first_batch_gets_the_seeds_own_numbers_and_later_ones_others():
    generators = random.Random(1), np.random.RandomState(2), torch.Generator().manual_seed(3)

    def twin(obs):
        first, second, third = generators
        return [
            first.randrange(10),
            second.randint(10),
            int(torch.randint(10, (), generator=third)),
        ]

    own, meant = evaluate("DZF", ["mine.py:drawing", twin], slots=100, episode_length=2)
    assert own.sum_rate_samples == meant.sum_rate_samples
    drawn = []
    evaluate("DZF", lambda obs: drawn.append(np.random.random()) or 0, **BATCHES)
    assert len(set(drawn)) == 220


def test_a_programs_own_settings_reach_workers_and_its_draws_are_not_shifted():
    def noisy(obs):
        return np.random.randint(1000) if not torch.is_grad_enabled() else 0

    np.random.seed(0)
    np.random.standard_normal()  # which leaves a spare one
    with torch.no_grad():
        assert samples(noisy) == samples(noisy, jobs=2) != samples(lambda obs: 0)
    assert np.random.standard_normal() == np.random.RandomState(0).standard_normal(2)[1]


def test_a_station_that_draws_from_seeded_globals_is_honest():
    evaluate("Messages", "mine.py:Sampling", n_bs=2, **BATCHES).save("result.json")
    assert main(["verify", "result.json", "--scheduler=mine.py:Sampling"]) == 0


def test_a_policy_from_a_file_runs_in_that_files_state():
    env = make("DZF")
    assert cbf_env.make_policy("mine.py:Modes", env)(env.reset(seed=0)[0]) == 111
    assert torch.is_grad_enabled()


@pytest.mark.parametrize("jobs", [1, 2])
@pytest.mark.parametrize("place", ["prepared.py", "prepared"])
def test_what_setup_leaves_outside_the_scheduler_is_there_for_each_scenario(place, jobs):
    sizes, options = [5, 2, 3], {"optimum": False, **BATCHES}
    found = cbf_env.sweep("n_users", sizes, "DZF", f"{place}:Last", jobs=jobs, **options)
    meant = [
        evaluate("DZF", lambda obs, k=k: [k - 1, k - 1, 0], n_users=k, **options).results[0]
        for k in sizes
    ]
    assert found.curve("Last") == [row.sum_rate for row in meant]


def test_setup_runs_once_in_a_plain_evaluation():
    calls = []

    class Counted(cbf_env.Scheduler):
        def setup(self):
            calls.append(self.env_id)

        def act(self, obs):
            return np.zeros(self.n_episodes, int)

    evaluate("DZF", [Counted, Counted], **BATCHES)
    assert calls == ["cbf/DZF-v0"] * 2
