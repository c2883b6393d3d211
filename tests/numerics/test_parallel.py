import os
import signal
import time

import numpy as np
import pandas as pd
import pytest

from bayes_fertility.numerics import evenly, in_processes, parallel

forks = pytest.mark.skipif(not parallel.FORKS, reason="this system uses threads")


@pytest.mark.parametrize("may_fork", {False, parallel.FORKS})
def test_results_come_back_in_order(may_fork, monkeypatch):
    monkeypatch.setattr(parallel, "FORKS", may_fork)
    results, workers = zip(*in_processes(lambda i: (i * i, os.getpid()), range(7), 3), strict=True)
    assert results == (0, 1, 4, 9, 16, 25, 36) and len(set(workers)) == (3 if may_fork else 1)


@forks
def test_the_share_of_a_killed_fork_is_done_again():
    parent = os.getpid()

    def work(piece):
        if os.getpid() != parent:
            os.kill(os.getpid(), signal.SIGKILL)
        return piece

    assert in_processes(work, range(4), 2) == [0, 1, 2, 3]


def test_an_error_in_any_share_is_raised():
    with pytest.raises(ZeroDivisionError):
        in_processes(lambda piece: 1 / (piece - 1), range(2), 2)


@forks
def test_an_interruption_leaves_no_fork_behind(tmp_path):
    note = tmp_path / "pid"

    def work(piece):
        if piece:
            (tmp_path / "part").write_text(str(os.getpid()))
            (tmp_path / "part").rename(note)
            time.sleep(600)
        while not note.exists():
            time.sleep(0.01)
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        in_processes(work, range(2), 2)
    with pytest.raises(ProcessLookupError):
        os.kill(int(note.read_text()), 0)


def test_evenly_keeps_both_ends_and_repeats_nothing():
    assert evenly(np.arange(9), 3).tolist() == [0, 4, 8] and evenly(np.arange(2), 5).tolist() == [0, 1]
    assert evenly(pd.DataFrame({"a": range(9)}, index=range(10, 19)), 2)["a"].tolist() == [0, 8]
