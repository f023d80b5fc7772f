import logging
import os
import signal
from pathlib import Path

import pytest

from clearing import Ledger, SolveError, load_case
from clearing.roles.executors import Work
from tests.support.paths import CASES


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    ledger = Ledger(tmp_path_factory.mktemp("alone") / "ledger.db", workers=1)
    return ledger.run(load_case(CASES / "tiny"))[0].areas, list(ledger.submissions().root)


def assert_same(ledger, alone):
    assert ledger.run(load_case(CASES / "tiny"))[0].areas.equals(alone[0])
    assert list(ledger.submissions().root) == alone[1]
    assert ledger.audit().clean


def test_any_number_of_workers_gives_the_same_settlement(alone):
    assert_same(Ledger(workers=3), alone)


def test_a_local_worker_that_dies_is_replaced_but_not_for_ever(tmp_path):
    def die_once(job):
        if job == 2 and not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return job * job

    with Work(workers=2).executor() as executor:
        assert executor.map(die_once, [1, 2, 3]) == [1, 4, 9]
        with pytest.raises(SolveError, match="died"):
            executor.map(os._exit, [1, 1])


def test_a_dask_worker_is_killed_in_mid_job_and_the_day_still_clears(alone, tmp_path):
    import distributed

    class Assassin(distributed.WorkerPlugin):
        def transition(self, key, start, finish, **_):
            if finish == "executing":
                with (tmp_path / "jobs").open("a") as jobs:
                    jobs.write(".")
                if (tmp_path / "jobs").stat().st_size >= 7 and not (tmp_path / "killed").exists():
                    (tmp_path / "killed").touch()
                    os.kill(os.getpid(), signal.SIGKILL)

    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": "127.0.0.1:0", "host": "127.0.0.1"}
    with (
        distributed.LocalCluster(**options, silence_logs=logging.CRITICAL) as cluster,
        distributed.Client(cluster) as client,
    ):
        client.register_plugin(Assassin())
        assert_same(Ledger(scheduler=cluster.scheduler_address), alone)
    assert Path("killed").exists()
