"""Against a real Dask scheduler and two worker processes, all on loopback."""

import json
import multiprocessing
import socket
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import ExitStack

import distributed
import numpy as np
import pytest

from compartmentc import ModelWarning, SimulationError
from compartmentc.sweeps import cluster
from tests.helpers import ROOT, SCHOOL, SPECS, command, model_of

VARY = {"beta": np.linspace(1e-3, 3e-3, 3001)}


@pytest.fixture
def dask(tmp_path):
    """Gives the scheduler's address, and a function that starts a worker."""
    with ExitStack() as stack:

        def start(*arguments):
            call = [sys.executable, "-m", "dask", *arguments, "--host", "127.0.0.1", "--no-dashboard"]
            call += ["--dashboard-address", "127.0.0.1:0"]
            process = stack.enter_context(subprocess.Popen(call, cwd=ROOT, stderr=subprocess.DEVNULL))
            stack.callback(process.kill)
            return process

        note = tmp_path / "scheduler.json"
        scheduler = start("scheduler", "--port", "0", "--scheduler-file", note)
        while not (note.exists() and note.read_text().endswith("}")):
            assert scheduler.poll() is None
            time.sleep(0.1)
        address = json.loads(note.read_text())["address"]
        yield address, lambda: start("worker", address, "--nthreads", "1", "--no-nanny", "--local-directory", tmp_path)


def test_a_cluster_gives_the_local_answers_though_a_worker_is_killed(dask):
    address, start_worker = dask
    workers, model = [start_worker(), start_worker()], model_of(SCHOOL)

    class KillsHalfWay:
        def write(self, text):
            if text.startswith("1500,"):
                workers[0].kill()

    local = model.sweep(VARY, until=30, every=5)
    with distributed.Client(address, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=120)
        for file in (None, KillsHalfWay()):
            remote = model.sweep(VARY, until=30, every=5, executor=client, file=file)
            assert np.array_equal(remote["I"], local["I"])
            assert np.array_equal(remote.summary("I"), local.summary("I"))
    assert workers[0].wait(60) != 0
    line = f"sweep {SPECS / 'hethcote.epi'} --vary beta=0.8:1.6:0.1 -o -"
    assert command(f"{line} --cluster {address}") == command(line)
    line = f"run {SPECS / 'boarding_school.epi'} --method gillespie --runs 40 --seed 1 --every 5 -o -"
    assert command(f"{line} --cluster {address}") == command(line)


def test_a_cluster_without_workers(dask, monkeypatch):
    monkeypatch.setattr(cluster, "SECONDS_WITHOUT_WORKERS", 1)
    with pytest.raises(SimulationError, match="no workers"):
        model_of(SCHOOL).sweep(VARY, until=30, executor=dask[0])


def test_an_unreachable_scheduler(monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 1)
    with socket.socket() as taken:
        taken.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{taken.getsockname()[1]}"
        status, out, err = command(f"sweep {SPECS / 'hethcote.epi'} --vary beta=1,2 --cluster {address}")
    assert (status, out) == (1, "")
    assert err.startswith(f"error[E508]: cannot reach a Dask scheduler at {address}")


@pytest.mark.parametrize(
    "pool", [ThreadPoolExecutor, lambda workers: ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"))]
)
def test_any_executor(pool):
    model, vary = model_of(SCHOOL), {"I": np.arange(-1, 100)}
    with pool(2) as executor, pytest.warns(ModelWarning, match="1 of 101 runs failed"):
        remote, local = (model.sweep(vary, until=30, executor=each) for each in (executor, None))
    assert np.array_equal(remote["I"], local["I"], equal_nan=True)
    assert str(remote.failures[0].diagnostic) == str(local.failures[0].diagnostic)
