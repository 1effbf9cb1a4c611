"""A cluster writes what one machine writes, even when a worker dies."""

import logging
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile
from distributed import Client, LocalCluster

import restore
from restore.errors import RestoreError, UsageError
from restore.files.images import write_image
from restore.files.picture import Picture
from restore.jobs import cluster
from restore.jobs.folder import deblur_files
from scripts.random_volumes import recorded, spot
from tests.samples import noise, on_threads

KNOWN = {"blur": "disk:2", "prior": "tv", "device": "cpu"}


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def scheduler():
    with LocalCluster(
        n_workers=0,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        silence_logs=logging.CRITICAL,
    ) as empty:
        yield empty.scheduler_address


@pytest.fixture
def workers(scheduler, tmp_path):
    command = [sys.executable, "-m", "distributed.cli.dask_worker", scheduler, "--host", "127.0.0.1"]
    command += ["--no-nanny", "--nthreads", "1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    command += ["--local-directory", str(tmp_path / "scratch")]
    processes = [
        subprocess.Popen(
            [*command, "--name", name], cwd=Path(restore.__file__).parents[1], stderr=subprocess.DEVNULL
        )
        for name in "01"
    ]
    yield processes
    for process in processes:
        process.kill()
        process.wait()


@pytest.fixture
def watcher(scheduler, workers):
    with Client(scheduler, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=120)
        yield client


def put(count):
    for index in range(count):
        pixels = np.random.default_rng(index).integers(0, 256, (6, 6, 3), np.uint8)
        write_image(f"in/{index:02}.png", Picture(pixels.repeat(8, axis=0).repeat(8, axis=1)))


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir() if path.is_file()}


def test_a_worker_is_killed_midway(watcher, scheduler, workers):
    put(60)
    Path("in/broken.png").write_bytes(Path("in/00.png").read_bytes()[:100])
    alone = deblur_files("in", "alone", **KNOWN)
    names = {address: int(worker["name"]) for address, worker in watcher.scheduler_info()["workers"].items()}
    killed = []

    def kill_a_busy_worker(_):
        if not killed:
            killed.append(next(address for address, keys in watcher.processing().items() if keys))
            workers[names[killed[0]]].kill()

    shared = deblur_files("in", "shared", cluster=scheduler, on_record=kill_a_busy_worker, **KNOWN)
    assert set(watcher.nthreads()) == set(names) - set(killed)
    assert len(contents("shared")) == 60
    assert contents("shared") == contents("alone")
    assert [(r.input, r.status, r.iterations) for r in shared] == [
        (r.input, r.status, r.iterations) for r in alone
    ]


def die_after_writing(name, witness):
    """Have a worker kill itself as soon as a file has this name, once among all workers."""

    def arm():
        def dying(publish):
            def call(draft, path):
                publish(draft, path)
                if Path(path).name == name and not witness.exists():
                    witness.touch()
                    os.kill(os.getpid(), signal.SIGKILL)

            return call

        os.replace, os.link = dying(os.replace), dying(os.link)

    return arm


@pytest.mark.parametrize("output", ["in", "out"])
def test_a_worker_is_killed_between_its_write_and_its_report(watcher, scheduler, tmp_path, output):
    put(3)
    alone = deblur_files("in", "alone", **KNOWN)
    watcher.run(die_after_writing("01.png", tmp_path / "killed"))
    shared = deblur_files("in", output, overwrite=output == "in", cluster=scheduler, **KNOWN)
    assert len(watcher.nthreads()) == 1
    assert contents(output) == contents("alone")
    assert [(r.status, r.noise) for r in shared] == [(r.status, r.noise) for r in alone]


def test_a_file_that_kills_its_worker_fails_alone(watcher, scheduler):
    def fragile(picture):
        if picture.shape[1] == 1:
            os.kill(os.getpid(), signal.SIGKILL)
        return picture.tanh()

    put(6)
    write_image("in/02.png", Picture(noise((48, 48))), overwrite=True)
    options = KNOWN | {"prior": fragile, "iterations": 1}
    records = deblur_files("in", "out", cluster=scheduler, **options)
    assert [record.written for record in records] == [True, True, False, True, True, True]
    assert "in/02.png: it ended the process that worked on it (signal 9)" in records[2].error
    assert len(watcher.nthreads()) == 1 and len(contents("out")) == 5


def test_a_worker_of_another_version_is_refused_by_name(watcher, scheduler, monkeypatch):
    def pose(dask_worker):
        if dask_worker.name in (1, "1"):
            import restore

            restore.__version__ = "0.0.1"

    put(4)
    watcher.run(pose)
    refusal = rf"the worker 1 at tcp://\S+ has restore 0.0.1 .*, not restore {restore.__version__} "
    with pytest.raises(RestoreError, match=refusal):
        deblur_files("in", "out", cluster=scheduler, **KNOWN)
    assert not Path("out").exists()
    monkeypatch.setattr(Client, "run", lambda *_, **__: {})  # As if it joined after the start.
    with pytest.raises(RestoreError, match=refusal):
        deblur_files("in", "out", cluster=scheduler, **KNOWN)


def test_a_local_cluster_starts_itself_and_leaves_no_trace(capfd):
    put(1)
    environment = dict(os.environ)
    (record,) = deblur_files("in", "shared", cluster="local", **KNOWN)
    with on_threads(1):  # As a local worker has. Another number rounds differently.
        deblur_files("in", "alone", **KNOWN)
    assert record.output == Path("shared/00.png")
    assert contents("shared") == contents("alone")
    assert dict(os.environ) == environment
    assert capfd.readouterr() == ("", "")


def test_a_cluster_without_workers_is_not_waited_for_for_ever(scheduler, monkeypatch):
    put(1)
    monkeypatch.setattr(cluster, "WORKER_SECONDS", 0)
    with pytest.raises(RestoreError, match="no workers"):
        deblur_files("in", cluster=scheduler, **KNOWN)


def test_an_address_needs_a_known_protocol(scheduler):
    put(1)
    with pytest.raises(UsageError, match="tcp://HOST:PORT"):
        deblur_files("in", cluster=scheduler.replace("tcp", "tpc"), **KNOWN)


def test_the_missing_extra_is_named(monkeypatch):
    put(1)
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(UsageError, match=r"restore-deblur\[cluster\]"):
        deblur_files("in", cluster="local", **KNOWN)


@pytest.mark.parametrize(("chosen", "used"), [(None, str(2**28)), ("4096", "4096")])
def test_our_own_workers_keep_freed_memory_unless_the_user_chose_otherwise(monkeypatch, chosen, used):
    monkeypatch.delenv(name := "MALLOC_TRIM_THRESHOLD_", raising=False)
    if chosen:
        monkeypatch.setenv(name, chosen)
    with cluster._local_cluster(0, 1) as local, local.get_client() as client:
        assert list(client.run(os.getenv, name).values()) == [used]
    assert os.environ.get(name) == chosen


def test_a_cluster_deconvolves_volumes():
    psf = spot((5, 5, 5), (1.2, 1, 1))
    np.save("psf.npy", psf)
    Path("in").mkdir()
    volume = recorded("filaments", (10, 24, 24), psf, 300, 0).seen
    tifffile.imwrite("in/a.tif", volume, imagej=True, metadata={"axes": "ZYX"})
    deblur_files("in", "shared", blur="psf.npy", iterations=3, cluster="local")
    expected = restore.deblur(volume, psf, iterations=3).image
    np.testing.assert_allclose(tifffile.imread("shared/a.tif"), expected, rtol=1e-3)
