"""Batches on a real scheduler and worker processes, all on the loopback address."""

import json
import os
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import bayes_fertility as bf
from bayes_fertility.errors import InputError
from bayes_fertility.workflows.batches import batch, cluster

distributed = pytest.importorskip("distributed")


@pytest.fixture
def surveys(tmp_path):
    """A spec, and three small tables of one name."""
    rng, files = np.random.default_rng(0), []
    for country, effect in {"ghana": -0.2, "kenya": -0.3, "mali": -0.4}.items():
        table = pd.DataFrame({"mother": range(300), "closed": 1, "rural": rng.integers(0, 2, 300)})
        table["months"] = np.exp(3.4 + effect * table["rural"] + rng.normal(0, 0.3, 300))
        files.append(tmp_path / country / "spells.csv")
        files[-1].parent.mkdir()
        table.to_csv(files[-1], index=False)
    (tmp_path / "spec.toml").write_text('family = "duration"\nequations.interval = "rural"\n')
    return tmp_path / "spec.toml", files


def until(condition, seconds=240):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return found


@pytest.fixture
def dask(tmp_path):
    """The scheduler's address, and a function that starts a process of Dask's."""
    processes, file = [], tmp_path / "scheduler.json"

    def start(kind, *options):
        where = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        command = [sys.executable, "-m", f"distributed.cli.dask_{kind}", *where, "--scheduler-file", file]
        processes.append(subprocess.Popen([*command, *options], cwd=tmp_path, stderr=subprocess.DEVNULL))
        return processes[-1]

    try:
        scheduler = start("scheduler", "--port", "0")
        until(lambda: file.exists() and file.read_text().endswith("}"))
        yield json.loads(file.read_text())["address"], start, scheduler
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_lost_worker_and_a_bad_file_cost_only_themselves(surveys, dask, tmp_path):
    (spec, files), (address, start, _), out = surveys, dask, tmp_path / "out"
    victim, _ = (start("worker", "--no-nanny", "--nthreads", "1", "--name", name) for name in ("victim", "b"))
    (bad := tmp_path / "togo.csv").write_text("nothing,useful\n1,2\n")

    def run():
        return batch(spec, [*files, bad], out, scheduler=address, method="ml", progress=False)

    with distributed.Client(address, set_as_default=False) as client, ThreadPoolExecutor() as pool:
        client.wait_for_workers(2)
        running = pool.submit(run)
        until(lambda: any(client.processing(["victim"]).values()))
        victim.kill()
        result = running.result()
    status = result.status.set_index("survey")
    assert list(status.index) == ["ghana-spells", "kenya-spells", "mali-spells", "togo"]
    assert list(status["status"]) == ["converged"] * 3 + ["failed"]
    assert "togo.csv" in status.loc["togo", "message"] and not status["reused"].any()
    by_hand = bf.fit(spec, files[1], method="ml", progress=False)
    assert bf.load_fit(out / "kenya-spells").point.equals(by_hand.point)
    pooled = pd.read_csv(out / "pooled.csv").set_index("term").loc["rural"]
    assert pooled["surveys"] == 3 and pooled["pooled_lower"] < -0.3 < pooled["pooled_upper"]
    assert (out / "forest.png").stat().st_size > 5000

    # A mended file is fitted, one that has changed is refused, and the rest are kept.
    pd.read_csv(files[0])[:200].to_csv(bad, index=False)
    pd.read_csv(files[2])[:200].to_csv(files[2], index=False)
    again = run().status
    assert list(again["reused"]) == [True, True, False, False]
    assert list(again["status"]) == ["converged", "converged", "failed", "converged"]
    assert "delete" in again["message"][2]


def test_a_lost_scheduler_ends_the_batch_with_a_table(surveys, dask, tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 3.0)
    address, _, scheduler = dask
    with ThreadPoolExecutor() as pool:
        running = pool.submit(batch, *surveys, tmp_path / "out", scheduler=address, progress=False)
        until(lambda: list(tmp_path.glob("out/.batch-*")))
        scheduler.kill()
        messages = running.result().status["message"]
    assert len(messages) == 3 and messages.str.contains("scheduler was lost").all()


def test_an_address_without_a_scheduler_is_bad_input(surveys, tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.5)
    with socket.socket() as ours, pytest.raises(InputError, match="No Dask scheduler answers"):
        ours.bind(("127.0.0.1", 0))
        batch(
            *surveys, tmp_path / "out", scheduler=f"tcp://127.0.0.1:{ours.getsockname()[1]}", progress=False
        )
    assert not (tmp_path / "out").exists()


def test_the_command_starts_its_own_cluster(surveys, tmp_path):
    spec, files = surveys
    arguments = ["batch", spec, *files[:2], "absent.csv", "--method", "ml", "--cores", "1", "-o", "out"]
    command = [sys.executable, "-m", "bayes_fertility", *arguments]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 3 and "Traceback" not in done.stderr
    assert "absent.csv: there is no such file" in done.stdout and "Pooled across surveys" in done.stdout
    assert (tmp_path / "out" / "ghana-spells" / "summary.csv").is_file()


def test_local_workers_keep_the_memory_that_they_free(monkeypatch):
    monkeypatch.delenv("MALLOC_TRIM_THRESHOLD_", raising=False)
    with cluster.connected(None, cores=1, need=1, jobs=1) as client:
        environment = client.submit(lambda: set(os.environ)).result()
    assert "OMP_NUM_THREADS" in environment and "MALLOC_TRIM_THRESHOLD_" not in environment
