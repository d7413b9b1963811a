"""A real Dask scheduler with two workers on loopback, started here."""

import json
import os
import signal
import sys
import threading
import time

import pytest

import sojourn as sj
from sojourn.cli import main

distributed = pytest.importorskip("distributed")

MODEL = sj.FcfsQueue(servers=2, arrivals=sj.Poisson(1), service=sj.Erlang(2, mean=1))


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as connected:
        yield connected


@pytest.mark.parametrize(
    "command", [["sweep", "--vary", "load=0.1:1.1:0.1"], ["simulate", "--precision", "0.1"]]
)
def test_the_output_is_that_of_a_local_run(client, tmp_path, capsys, command):
    file = tmp_path / "m.json"
    file.write_text(json.dumps(MODEL.to_dict()))
    outputs = []
    for where in ([], ["--scheduler", client.scheduler.address]):
        assert main([*command, str(file), "--json", *where]) == 0
        outputs.append(capsys.readouterr().out)
    assert outputs[0] == outputs[1] != ""


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
def test_no_row_is_lost_when_a_worker_is_killed(client, tmp_path):
    grid, out = {"capacity": range(2, 150)}, tmp_path / "a.jsonl"
    victim, killed_at = next(iter(client.run(os.getpid).values())), []

    def kill_under_way():
        while not (out.exists() and out.stat().st_size):
            time.sleep(0.002)
        os.kill(victim, signal.SIGKILL)
        killed_at.append(out.read_text().count("\n"))

    threading.Thread(target=kill_under_way, daemon=True).start()
    rows = list(sj.sweep(MODEL, grid, out=out, executor=client.get_executor(pure=False)))
    assert killed_at[0] < len(rows)
    assert rows == list(sj.sweep(MODEL, grid, workers=1))
