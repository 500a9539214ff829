import json

import pytest

from cbf_env.cli import main
from cbf_env.evaluation import run
from cbf_env.evaluation.result_files import read_results
from cbf_env.leaderboard import suite
from helpers import ROOT, evaluate, slow

# On the others, the releases' short results stand in for the shipped ones in a quick run.
QUICK = [f"cbf/{name}-v0" for name in ("DZF", "DVSINR", "Interference")]
SHIPPED = [
    (env, name) if env in QUICK else slow(env, name)
    for name, version in (("reference.json", "v4"), ("ppo.json", "v2"))
    for env in suite.tracks_of(version)
]
SHIPPED += [
    slow(f"cbf/{name}-v0", "learned.json")
    for name in ("Hex7", "Hex19", "Messages", "Hex7Messages", "Muting", "Moving")
]


@pytest.mark.parametrize("env", suite.TRACKS)
def test_the_suites_channel_streams_are_pinned(env):
    track = suite.TRACKS[env]
    result = evaluate(env[4:-3], "Round-Robin", optimum=False)
    assert (result.slots, result.seed, result.fingerprint) == track[1:4]


@pytest.mark.parametrize(("env", "name"), SHIPPED)
def test_the_shipped_results_cover_the_suite_and_still_hold(name, env, tmp_path):
    (track,) = (track for track in read_results(suite.REFERENCE / name).tracks if track.env == env)
    assert suite.is_suite_track(track)
    track.save(tmp_path / "track.json")
    assert main(["verify", str(tmp_path / "track.json")]) == 0


@pytest.mark.slow
@pytest.mark.parametrize("name", ["quantised.json", "more_rules.json"])
def test_the_shipped_results_of_other_rules_still_hold(name):
    assert main(["verify", str(suite.REFERENCE / name)]) == 0


@pytest.mark.slow
def test_the_shipped_seeds_still_hold():
    seeds = [ROOT / row.source for track in read_results(suite.SEEDS).tracks for row in track]
    flags = ["--method=Learned-mean", *(f"--scheduler={folder}" for folder in seeds)]
    assert main(["verify", str(suite.SEEDS), *flags]) == 0


def test_v1_is_the_default_and_a_new_id_selects_v2(tmp_path, capsys):
    command = f"benchmark --scheduler Round-Robin --output {tmp_path}/r.json".split()
    assert [len(suite.tracks_of(name)) for name in suite.SUITES] == [7, 10, 13, 14]
    assert main([*command, "--env=DZF"]) == 0
    assert read_results(tmp_path / "r.json").suite == "v1"
    assert "O-NSPA" in capsys.readouterr().out  # beside the reference results, with no flag
    assert main([*command, "--env=Traffic", "--suite=v1"]) == 2
    assert main([*command, "--env=Traffic", "--no-reference"]) == 0
    assert "O-NSPA" not in capsys.readouterr().out
    results = read_results(tmp_path / "r.json")
    assert (results.suite, len(results.tracks)) == ("v2", 2)


def test_an_interrupted_run_keeps_what_it_finished_and_resumes(tmp_path, monkeypatch):
    output, finish, finished = tmp_path / "out.json", run.summarise, []

    def interrupted_once(*arguments):
        finished.append(finish(*arguments))
        if len(finished) == 2:
            raise KeyboardInterrupt
        return finished[-1]

    monkeypatch.setattr(run, "summarise", interrupted_once)
    command = f"benchmark --env DZF --env Backhaul --output {output} --scheduler".split()
    assert main([*command, "Max-SNR"]) == 130
    partial = read_results(output)
    assert (partial.complete, [track.env for track in partial.tracks]) == (False, ["cbf/DZF-v0"])
    assert main([*command, "Max-SNR"]) == 0
    assert [evaluation.env for evaluation in finished[2:]] == ["cbf/Backhaul-v0"]
    assert read_results(output).complete
    assert main([*command, "O-MUS2"]) == 0  # fits one of the two tracks, and joins the other rows
    rows = [[row.scheduler for row in track] for track in read_results(output).tracks]
    assert rows == [["Max-SNR"], ["Max-SNR", "O-MUS2"]]


def test_benchmark_does_not_overwrite_another_file(tmp_path, capsys):
    (output := tmp_path / "notes.json").write_text("precious")
    assert main(["benchmark", "--output", str(output)]) == 2
    assert output.read_text() == "precious"
    assert "left as it is" in capsys.readouterr().err


@pytest.fixture
def result(tmp_path):
    (code := tmp_path / "mine.py").write_text("def first(obs):\n    return 0\n")
    evaluate(schedulers=["O-MUS", f"{code}:first"], slots=40).save(tmp_path / "result.json")
    return tmp_path / "result.json", f"--scheduler={code}:first"


def test_verify_runs_only_code_that_the_user_names(result, tmp_path, capsys):
    path, flag = result
    assert main(["verify", str(path), flag]) == 0
    assert "The result holds." in capsys.readouterr().out
    (trap := tmp_path / "trap.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
    document = json.loads(path.read_text())
    document["results"][1] |= {"scheduler": f"{trap}:f", "built_in": True}
    path.write_text(json.dumps(document))
    assert main(["verify", str(path)]) == 1
    assert "name its code with --scheduler" in capsys.readouterr().out
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("tamper", "why"),
    [
        (lambda d: d["results"][1].update(sum_rate=17.0), "sum_rate is 17.0"),
        (lambda d: d["results"][1].update(backhaul_bits=1.0), "backhaul_bits"),
        (lambda d: d["results"][1].update(sees="nothing"), "sees is nothing"),
        (lambda d: d["results"][0]["sum_rate_samples"].reverse(), "sum_rate_samples differ"),
        (lambda d: d.update(seed=1), "fingerprint"),
        (lambda d: d["optimum_samples"].reverse(), "optimum's samples"),
    ],
)
def test_verify_notices_a_changed_result(result, tamper, why, capsys):
    path, flag = result
    document = json.loads(path.read_text())
    tamper(document)
    path.write_text(json.dumps(document))
    assert main(["verify", str(path), flag]) == 1
    printed = capsys.readouterr().out
    assert why in printed
    assert "does not hold" in printed


def test_a_namesake_does_not_replace_a_result(tmp_path, capsys):
    for version in (1, 2):
        (tmp_path / f"v{version}.py").write_text(f"def f(obs):\n    return {version}\n")
    command = f"benchmark --env DZF --output {tmp_path}/out.json --scheduler".split()
    assert main([*command, f"{tmp_path}/v1.py:f"]) == 0
    assert main([*command, f"{tmp_path}/v2.py:f"]) == 2
    assert main(["evaluate", "--output", f"{tmp_path}/out.json"]) == 2
    assert "already holds a 'f'" in capsys.readouterr().err
