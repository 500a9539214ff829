"""The one stored row that depends on the processor, in the release that stored it too."""

import json

import pytest

import cbf_env


def set_the_tied_row_aside(path):
    """Check M-LWDF's row in 0.2.0's short Traffic result as far as it can be, and take it out.

    In the first slot of its last episode, two users both have a rate of exactly their own mean.
    The last bit of a float32 decides between them, and that differs between processors.
    """
    document = json.loads(path.read_text())
    (row,) = (row for row in document["results"] if row["scheduler"] == "M-LWDF")
    (rerun,) = cbf_env.evaluate("Traffic", "M-LWDF-capped", slots=40, episode_length=10)
    assert rerun.sum_rate_samples[:-1] == pytest.approx(row["sum_rate_samples"][:-1])
    assert rerun.loss_samples == row["loss_samples"]
    document["results"].remove(row)
    path.write_text(json.dumps(document))
