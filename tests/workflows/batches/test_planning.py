import sys
from pathlib import Path

import pandas as pd
import pytest

from bayes_fertility.errors import InputError
from bayes_fertility.inference import Settings
from bayes_fertility.workflows.batches import Batch, batch
from bayes_fertility.workflows.batches.cluster import free_worker, local_shape
from bayes_fertility.workflows.batches.jobs import (
    CONVERGED,
    FAILED,
    NOT_CONVERGED,
    Job,
    Outcome,
    named_sources,
    run_job,
)


@pytest.mark.parametrize(
    ("cores", "need", "jobs", "shape"),
    [(2, 2, 5, (1, 2)), (2, 1, 5, (2, 1)), (16, 2, 2, (2, 8)), (7, 2, 9, (3, 2)), (1, 4, 3, (1, 1))],
)
def test_a_local_cluster_has_a_core_for_each_chain(cores, need, jobs, shape):
    assert local_shape(cores, need, jobs) == shape


@pytest.mark.parametrize(("need", "at_once"), [(1, 5), (2, 3), (8, 2)])
def test_a_machine_gets_no_more_fits_than_it_has_cores_for(need, at_once):
    threads = {f"tcp://small:{port}": 1 for port in range(4)} | {"tcp://large:1": 4}
    busy = []
    while address := free_worker(threads, busy, need):
        busy.append(address)
    assert len(busy) == at_once


def test_files_of_one_name_get_folders_of_their_own():
    files = ["ghana/births.csv", "kenya/Births.csv", "x/mali.csv", "x/mali.dta", "x/chad.zip"]
    named = named_sources(files)
    assert list(named) == ["ghana-births", "kenya-Births", "mali-3", "mali-4", "chad"]
    assert named["chad"] == Path.cwd() / "x/chad.zip"


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (["a.csv", "b/../a.csv"], "twice"),
        ({"a/b": "1", "a_b": "2"}, "share"),
        ("a.csv", "list"),
        ([], "list"),
    ],
)
def test_surveys_that_would_be_confused_are_refused(data, message):
    with pytest.raises(InputError, match=message):
        named_sources(data)


def test_without_dask_the_message_says_what_to_install(monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"dask\[distributed\]"):
        batch("gyimah", ["a.csv"], tmp_path)


def test_a_worker_on_another_disk_writes_nothing(tmp_path):
    job = Job("a", tmp_path / "a.csv", None, None, (), Settings(), False, tmp_path / "out" / ".marker")
    outcome = run_job(job, 1)
    assert outcome.status == FAILED and "shared disk" in outcome.message
    assert not list(tmp_path.iterdir())


def test_only_converged_and_distinct_surveys_are_pooled(tmp_path):
    def outcome(status, mean, digest):
        row = {"equation": "interval", "term": "$x$", "mean": mean, "sd": 0.1, "lower": -9.0, "upper": 9.0}
        return Outcome(status, run={"digest": digest, "dropped": {}}, summary=pd.DataFrame([row]))

    outcomes = {"a": outcome(CONVERGED, 1.0, "a"), "b": outcome(CONVERGED, 2.0, "b")}
    outcomes |= {"copy": outcomes["b"], "stuck": outcome(NOT_CONVERGED, 8.0, "c"), "bad": Outcome(FAILED)}
    result = Batch.of("model", outcomes, ["$x$", "absent"])
    assert result.pooled[["surveys", "pooled"]].to_numpy().tolist() == [[2, pytest.approx(1.5)]]
    assert [text.split()[0] for text in result.notices] == ["copy", "stuck", "With", "No"]
    assert result.terms == (("interval", "$x$"),) and not result.converged
    Batch.of("model", {"bad": Outcome(FAILED)}).save(tmp_path)
    assert list(pd.read_csv(tmp_path / "status.csv")["status"]) == [FAILED]
