"""No finished work is lost, and a failure says what it is."""

import errno
import json
import os
import signal
import subprocess
import sys
import threading
import time

import psutil
import pytest

from cbf_env import InputError, load_channels
from cbf_env.cli import app, main
from cbf_env.storage import replacing, write_file
from helpers import evaluate, gaussian, peak_memory, slow

COMMAND = [sys.executable, "-m", "cbf_env"]
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX")


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    "command",
    [
        "evaluate --slots 5 --output out.json",
        "sweep n_users 2 --slots 5 --output out",
        "benchmark --env DZF --scheduler Max-SNR --output out.json",
        "leaderboard old.json --output out.md",
    ],
)
def test_a_full_disk_loses_neither_the_table_nor_the_old_file(
    command, monkeypatch, capsys, tmp_path
):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    evaluate(slots=5).save("old.json")
    (tmp_path / "out.md").write_text("earlier")
    monkeypatch.setattr(os, "fsync", full)
    assert main(command.split()) == 2
    printed = capsys.readouterr()
    assert "Max-SNR" in printed.out
    assert "No space left on device: 'out" in printed.err
    assert (tmp_path / "out.md").read_text() == "earlier"
    assert list(tmp_path.rglob("*.part")) == []


@posix
@pytest.mark.parametrize("command", ["evaluate --slots 5", "benchmark --env DZF"])
def test_a_pipe_is_written_to_and_not_replaced(command, tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    received = []
    reader = threading.Thread(target=lambda: received.append(pipe.read_text()), daemon=True)
    reader.start()
    assert main([*command.split(), "--scheduler=Max-SNR", "--output=pipe"]) == 0
    reader.join(10)
    assert json.loads(received[0])["format"].startswith("cbf-env-")
    assert pipe.is_fifo()


@posix
@pytest.mark.parametrize(
    ("command", "saved"),
    [
        ("evaluate --slots 5 --scheduler chatty.py:f --output out.json", "out.json"),
        ("sweep snr_db 0 --slots 5 --scheduler chatty.py:f --output out", "out/sweep.csv"),
        ("benchmark --env DZF --scheduler chatty.py:f --jobs 2 --output out.json", "out.json"),
        ("leaderboard old.json --output out.csv", "out.csv"),
        slow("reproduce --quick --figure claims --output out", "out/claims.csv"),
    ],
)
def test_a_reader_that_leaves_loses_no_file(command, saved, tmp_path):
    (tmp_path / "chatty.py").write_text("def f(obs):\n    print('hello')\n    return 0\n")
    evaluate(slots=5).save("old.json")
    reader, writer = os.pipe()
    os.close(reader)
    status = subprocess.call([*COMMAND, *command.split()], stdout=writer, stderr=writer)
    os.close(writer)
    assert status == 1
    assert "BrokenPipe" not in (tmp_path / saved).read_text("utf-8")


@posix
def test_streams_that_the_shell_closed_lose_no_file(tmp_path):
    words = [*COMMAND, "evaluate", "--slots=5", "--scheduler=Random", "--output=out.json"]
    assert subprocess.call(["sh", "-c", '"$@" >&- 2>&-', "sh", *words]) == 0
    assert "Random" in (tmp_path / "out.json").read_text("utf-8")


@posix
def test_the_next_write_removes_a_killed_runs_draft_and_no_other(tmp_path):
    code = """
import os, signal, cbf_env.storage
with cbf_env.storage.replacing("r.json") as draft:
    draft.write_text("half")
    os.kill(os.getpid(), signal.SIGKILL)
"""
    subprocess.call([sys.executable, "-c", code])
    assert len(list(tmp_path.glob(".*.part"))) == 1
    names = [".0123456789ab.part", ".0123456789ab-00000000-1.part", ".download.part"]
    old, elsewhere, foreign = (tmp_path / name for name in names)
    for path in (old, elsewhere, foreign):
        path.touch()
    for path in (old, foreign):
        os.utime(path, (0, 0))
    with replacing("other.json") as live:
        live.touch()
        write_file("r.json", "whole")
        assert set(tmp_path.glob(".*.part")) == {live, elsewhere, foreign}


def test_numba_without_its_compiler_is_named():
    variables = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run([*COMMAND, "evaluate"], env=variables, capture_output=True, text=True)
    assert (done.returncode, "NUMBA_DISABLE_JIT is set" in done.stderr) == (2, True)


@pytest.mark.parametrize("name", ["Ballot", "Learned"])
def test_a_codebook_that_is_too_large_is_refused_before_it_is_made(name):
    def refused():
        with pytest.raises(InputError, match="n_users of at most 32,768"):
            evaluate("Messages", name, n_users=100_000, slots=1, optimum=False)

    assert peak_memory(refused) < 2**28


def test_a_leftover_draft_is_no_result(tmp_path):
    evaluate(slots=5).save("good.json")
    (tmp_path / ".good.123.part.json").write_text('{"format": "cbf')
    assert main(["leaderboard", "."]) == 0


@pytest.mark.parametrize(
    "command",
    [
        "train --n-users 120 --output run",
        "evaluate --pruned --n-users 170 --scheduler O-MUS",
        "sweep episode_length 100 100000000 --slots 100000000",
        "evaluate --scheduler O-MUS --slots 100000000 --episode-length 100000000",
    ],
)
def test_sizes_are_refused_before_any_work(command, capsys):
    before = psutil.Process().cpu_times().user
    assert main(command.split()) == 2
    assert "the limit is" in capsys.readouterr().err
    assert psutil.Process().cpu_times().user - before < 15  # importing torch takes a few


def test_a_dead_worker_is_not_a_users_mistake(tmp_path, capsys):
    (tmp_path / "fatal.py").write_text("import os\ndef f(obs):\n    os._exit(9)\n")
    assert main(["evaluate", "--scheduler=fatal.py:f", "--jobs=2", "--slots=5"]) == 3
    assert "A worker failed" in capsys.readouterr().err


@posix
def test_workers_end_with_their_parent(tmp_path):
    code = "import time\ndef f(obs):\n    open('playing', 'w').close()\n    time.sleep(100)\n"
    (tmp_path / "slow.py").write_text(code)
    # As on Windows, a process is not given a new parent when its own has died.
    (tmp_path / "sitecustomize.py").write_text("import os\nos.getppid = lambda p=os.getppid(): p\n")
    command = [*COMMAND, "evaluate", "--scheduler=slow.py:f", "--jobs=2"]
    with subprocess.Popen(command, env=os.environ | {"PYTHONPATH": str(tmp_path)}) as parent:
        while parent.poll() is None and not (tmp_path / "playing").exists():
            time.sleep(0.1)
        workers = psutil.Process(parent.pid).children()
        parent.send_signal(signal.SIGTERM)
    assert len(workers) >= 2
    _, left = psutil.wait_procs(workers, timeout=15)
    assert [worker for worker in left if worker.status() != psutil.STATUS_ZOMBIE] == []


def test_a_cluster_without_workers_says_so_and_its_stdout_is_left_alone(capsys):
    from distributed import LocalCluster

    local = {"host": "127.0.0.1", "dashboard_address": None, "processes": False, "protocol": "tcp"}
    with LocalCluster(n_workers=0, threads_per_worker=2, **local) as cluster:
        assert main(["evaluate", "--dask", cluster.scheduler_address]) == 2
        assert "has no workers" in capsys.readouterr().err
        cluster.scale(1)
        cluster.wait_for_workers(1)
        stdout = sys.stdout
        evaluate(slots=400, episode_length=2, dask=cluster.scheduler_address)
        assert sys.stdout is stdout


def test_a_cp1252_console(tmp_path):
    result = evaluate(schedulers={"调度器": "Max-SNR"}, slots=5)
    result.save("r.json")
    assert "±" in str(evaluate(slots=5)).encode("cp1252").decode("cp1252")

    def printed(command):
        variables = os.environ | {"PYTHONIOENCODING": "cp1252"}
        return subprocess.check_output([*COMMAND, *command.split()], env=variables)

    assert b"--snr-db" in printed("evaluate --help")
    assert "±" in printed("leaderboard r.json").decode("cp1252")
    assert "调度器" in printed("leaderboard r.json --format html").decode("utf-8")


@pytest.mark.parametrize(
    "command",
    [
        *(["evaluate"], ["sweep", "snr_db", "0"], ["benchmark"], ["verify", "r.json"]),
        *([name, "--output=out"] for name in ("train", "reproduce", "export")),
    ],
)
def test_every_whole_number_flag_refuses_a_fraction(command, capsys):
    arguments = app[command[0]].assemble_argument_collection()
    flags = [argument.name for argument in arguments if argument.hint in (int, int | None)]
    assert {"--jobs", "--seed"} & set(flags)
    for flag in flags:
        assert main([*command, flag, "2.5"]) == 2
        assert f"{flag}: It must be a whole number" in capsys.readouterr().err


def test_a_whole_number_may_be_written_in_any_way(capsys):
    flags = "--env Backhaul --slots 1e1 --n-users 2.0 --seed 0x10 --report-bits none --json"
    assert main(["evaluate", "--scheduler=Random", *flags.split()]) == 0
    result = json.loads(capsys.readouterr().out)
    played = result | result["scenario"]
    assert [played[name] for name in ("slots", "n_users", "seed", "report_bits")] == [
        10,
        2,
        16,
        None,
    ]
    with pytest.raises(InputError, match="slot_range"):
        load_channels(gaussian(0, 9, 2, 2, 2, 2), slot_range=(0, 2.5))
