"""Which reports a scheduler gets, and what happens where it cannot play."""

import pytest

import cbf_env
from cbf_env.kit.basics import whole_number
from helpers import evaluate


class First(cbf_env.Scheduler):
    def act(self, obs):
        return [[0] * self.scenario.n_bs] * self.n_episodes


def first(**attributes):
    return type("Mine", (First,), attributes)


def across_sizes(scheduler):
    schedulers = [scheduler, "Random"]
    return cbf_env.sweep("n_users", [2, 3], schedulers=schedulers, slots=4, progress=False)


@pytest.mark.parametrize(
    ("declared", "scenario", "given"),
    [
        ({"reporting": ("swaps", "tracking")}, "tracking", "tracking"),
        ({"reporting": ("swaps", "tracking")}, "table", "swaps"),
        ({"reporting": "scenario"}, "channels", "channels"),
        ({"metric": None}, "channels", "swaps"),
        ({"metric": None}, "table", "table"),
        ({"pruned": True}, "swaps", "table"),
    ],
)
def test_the_reporting_that_is_given(declared, scenario, given):
    (row,) = evaluate("Interference", first(**declared), reporting=scenario, slots=4)
    assert (row.reporting, row.error) == (given, None)


@pytest.mark.parametrize("error", [cbf_env.DoesNotFit, cbf_env.InputError, None])
def test_a_scheduler_that_says_it_does_not_fit_is_left_out_with_a_note(error):
    def setup(self):  # InputError and the kit's checks are how 0.2.0 said it
        if not error:
            whole_number("Users", self.scenario.n_users, 3)
        elif self.scenario.n_users < 3:
            raise error("Users are too few.")

    small, large = across_sizes(first(setup=setup)).evaluations
    assert ("Mine" in small, "Mine" in large) == (False, True)
    assert small.notes[0].startswith("Mine was left out. Users")


def test_other_bad_input_is_not_taken_for_a_poor_fit(tmp_path):
    def reads_a_file(self):
        if self.scenario.n_users == 2:
            cbf_env.load_results(tmp_path / "gone.json")

    def misspells(self):
        self.metric = "prised" if self.scenario.n_users == 2 else "priced"

    for setup, cause in ((reads_a_file, "Cannot read"), (misspells, "Unknown metric")):
        with pytest.raises(cbf_env.InputError, match=f"Mine cannot be set up. {cause}") as caught:
            across_sizes(first(setup=setup))
        assert not isinstance(caught.value, cbf_env.DoesNotFit)
