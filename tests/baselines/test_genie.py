import numpy as np
import pytest

import cbf_env
from cbf_baselines.oracles.genie import Genie
from helpers import as_complex, evaluate

SMALL = {"n_users": 3, "episode_length": 4}


class Watched(Genie):
    seen = []  # noqa: RUF012

    def act(self, obs):
        self.seen.append(obs)
        return super().act({key: obs[key] for key in ("reported_channels", "gains")})


def test_it_decides_on_the_channels_of_the_reports_alone():
    watched, plain = evaluate("Stale", [Watched(), "Genie"], slots=4, report_delay=2, **SMALL)
    assert watched.sum_rate == plain.sum_rate
    assert plain.sees == "global_csi"
    for then, now in zip(Watched.seen, Watched.seen[2:], strict=False):
        np.testing.assert_array_equal(now["reported_channels"], then["channels"])
    assert not np.allclose(as_complex(now["reported_channels"]), as_complex(now["channels"]))


def test_it_finds_the_optimum_where_nothing_changes():
    (row,) = evaluate("Stale", "Genie", slots=24, fading_correlation=1 - 1e-9, **SMALL)
    assert row.percent_of_optimum == pytest.approx(100)


def test_it_beats_taking_the_old_channels_for_the_present():
    class Trusting(Genie):
        def act(self, obs):
            return cbf_env.best_users(self.scenario, {"channels": obs["reported_channels"]})

    settings = {"n_users": 4, "episode_length": 1, "fading_correlation": 0.6}
    genie, trusting = evaluate("Stale", ["Genie", Trusting()], slots=200, seed=1, **settings)
    leads = np.subtract(genie.sum_rate_samples, trusting.sum_rate_samples)
    assert leads.mean() > 2 * leads.std() / np.sqrt(len(leads))


@pytest.mark.parametrize(
    ("settings", "why"),
    [
        ({"report_delay": 0}, "report_delay"),
        ({"csi_error": 0.1}, "csi_error"),
        ({"n_bs": 4}, "2,000"),
    ],
)
def test_it_refuses_where_it_is_no_ceiling(settings, why):
    with pytest.raises(cbf_env.DoesNotFit, match=why):
        evaluate("Stale", "Genie", **settings)
