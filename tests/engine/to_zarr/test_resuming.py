"""No work is lost: not to a failing write, a killed worker, a killed client or a second job."""

import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import dask
import numpy as np
import pytest
import xarray as xr

import xwindgen
from tests.models.cases import model_for
from tests.support import assert_same, grid_model
from xwindgen.cli import main

RUN = {"periods": 40, "members": 2, "seed": 1, "chunks": {"time": 10, "realization": 1}}


def run(model=None, **changes):
    return (grid_model() if model is None else model).weathergen.simulate(**RUN | changes)


def disturbed(ensemble, action):
    """The ensemble, with `action` taken before a late block of each variable is given."""

    def block(values, block_id=None):
        if block_id[:2] == (1, 2):
            action()
        return values

    return ensemble.copy(
        data={k: v.data.map_blocks(block, meta=v.data._meta) for k, v in ensemble.items()}
    )


def interrupt(ensemble, store, **options):
    def fail():
        raise OSError("disk full")

    with pytest.raises(OSError, match="disk full"), dask.config.set(scheduler="synchronous"):
        disturbed(ensemble, fail).weathergen.to_zarr(store, **options)


def chunk_files(store):
    files = (path for path in store.glob("u/c/*/*/*/*") if path.name.isdecimal())
    return {path: path.stat().st_mtime_ns for path in files}


@pytest.mark.parametrize("pack", [False, True])
def test_a_failed_write_is_marked_is_not_calm_and_can_be_finished(tmp_path, pack):
    store = tmp_path / "out.zarr"
    run().weathergen.to_zarr(tmp_path / "whole.zarr", pack=pack)
    interrupt(run(), store, pack=pack)
    half = xr.open_zarr(store)
    assert "xwindgen_unfinished" in half.attrs
    assert half.u[1, 20:30].isnull().all()
    assert (half.regime[1, 20:30] == -1).all()
    with pytest.raises(ValueError, match="never finished"):
        half.isel(realization=0).weathergen.fit()
    run(chunks=None).weathergen.to_zarr(store, resume=True)
    assert_same(xr.open_zarr(store), xr.open_zarr(tmp_path / "whole.zarr"))
    assert xr.open_zarr(store).attrs == run().attrs


def test_a_chain_and_far_dates_resume_too(tmp_path):
    ensemble = run(model_for("markov"), start="3000-01-01")
    interrupt(ensemble, tmp_path / "out.zarr")
    ensemble.weathergen.to_zarr(tmp_path / "out.zarr", resume=True)
    times = xr.coders.CFDatetimeCoder(time_unit="s")
    assert_same(xr.open_zarr(tmp_path / "out.zarr", decode_times=times), ensemble)


def test_a_failed_replacement_leaves_the_old_store_and_can_be_finished(tmp_path):
    store = tmp_path / "out.zarr"
    run(seed=2).weathergen.to_zarr(store)
    interrupt(run(), store, overwrite=True)
    assert_same(xr.open_zarr(store), run(seed=2))
    run().weathergen.to_zarr(store, resume=True)
    assert_same(xr.open_zarr(store), run())
    assert list(tmp_path.iterdir()) == [store]


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (lambda: run(seed=2), "another seed"),
        (lambda: run(start="2050-01-01"), "another time axis"),
        (lambda: run(members=3), "another realization axis"),
        (lambda: run(grid_model().isel(lon=[0, 1])), "another lon axis"),
        (lambda: run(model_for("regional")), "another model"),
        (lambda: run().assign(u=run().u * 1.1), "changed afterwards"),
    ],
)
def test_another_run_is_refused(tmp_path, other, message):
    run().weathergen.to_zarr(tmp_path / "out.zarr")
    with pytest.raises(ValueError, match=message):
        other().weathergen.to_zarr(tmp_path / "out.zarr", resume=True)


def test_a_killed_worker_loses_nothing(tmp_path, cluster):
    flag = tmp_path / "killed"

    def die_once():
        if not flag.exists():
            flag.touch()
            os.kill(os.getpid(), signal.SIGKILL)

    ensemble = run(model_for("markov"))
    with dask.config.set(scheduler=cluster), cluster.as_current():
        disturbed(ensemble, die_once).weathergen.to_zarr(tmp_path / "out.zarr")
    assert flag.exists()
    assert_same(xr.open_zarr(tmp_path / "out.zarr"), ensemble)


@pytest.mark.slow
@pytest.mark.parametrize(
    "fitted", [grid_model, pytest.param(lambda: model_for("markov"), marks=pytest.mark.slow)]
)
def test_a_failed_write_leaves_the_ensemble_usable_and_the_scheduler_quiet(
    fitted, tmp_path, cluster
):
    store, full = tmp_path / "out.zarr", tmp_path / "full"

    def fail_while_full():
        if full.exists():
            raise OSError("disk full")

    expected = run(fitted(), periods=100).compute()
    ensemble = disturbed(run(fitted(), periods=100), fail_while_full)
    earlier = set(cluster.get_scheduler_logs())
    with cluster.as_current():
        full.touch()
        with pytest.raises(OSError, match="disk full") as kept:  # as a notebook keeps it
            ensemble.weathergen.to_zarr(store)
        full.unlink()
        ensemble.weathergen.to_zarr(store, resume=True)
        assert_same(ensemble.compute(), expected)
    del kept
    assert_same(xr.open_zarr(store), expected)
    assert [log for log in set(cluster.get_scheduler_logs()) - earlier if log[0] != "INFO"] == []


@pytest.mark.slow
def test_a_killed_client_is_resumed_without_rewriting(tmp_path):
    store = tmp_path / "out.zarr"
    grid_model().weathergen.to_zarr(tmp_path / "model.zarr")
    command = ["simulate", str(tmp_path / "model.zarr"), "-o", str(store), "-q"]
    command += ["--periods", "4000", "--chunks", "time=20"]
    with subprocess.Popen([sys.executable, "-m", "xwindgen", *command]) as job:
        while len(chunk_files(store)) < 5 and job.poll() is None:
            time.sleep(0.01)
        job.kill()
    before = chunk_files(store)
    assert 5 <= len(before) < 200
    assert "xwindgen_unfinished" in xr.open_zarr(store).attrs
    assert main([*command, "--resume"]) == 0
    assert before.items() < chunk_files(store).items()
    stored = xr.open_zarr(store)
    assert_same(stored, grid_model().weathergen.simulate(periods=4000, seed=stored.xwindgen_seed))


def test_jobs_share_a_store_in_any_order(tmp_path):
    store = tmp_path / "out.zarr"
    run(members=[3, 4]).weathergen.to_zarr(store, shared=True)
    assert "xwindgen_unfinished" in xr.open_zarr(store).attrs
    assert np.isnan(xr.open_zarr(store).u[:3]).all()
    for members in ([5], [0, 1, 2]):
        run(members=members, chunks=None).weathergen.to_zarr(store, shared=True)
    assert_same(xr.open_zarr(store), run(members=6))
    assert xr.open_zarr(store).attrs == run().attrs
    with pytest.raises(FileExistsError, match="holds some of these members"):
        run(members=[5, 6]).weathergen.to_zarr(store, shared=True)
    assert xr.open_zarr(store).sizes["realization"] == 6
    with pytest.raises(ValueError, match="another seed"):
        run(members=[6], seed=2).weathergen.to_zarr(store, shared=True)


def start_two_jobs(folder, environment, prefix=()):
    model_for("markov").weathergen.to_zarr(folder / "model.zarr")
    command = [*prefix, sys.executable, "-m", "xwindgen", "simulate", "model.zarr"]
    command += ["-o", "out.zarr", "--periods", "40", "--seed", "1", "--members"]
    jobs = [
        subprocess.Popen([*command, part], cwd=folder, env=os.environ | environment)
        for part in ("2:4", "0:2")
    ]
    assert [job.wait() for job in jobs] == [0, 0]
    assert_same(xr.open_zarr(folder / "out.zarr"), run(model_for("markov"), members=4))
    assert "xwindgen_unfinished" not in xr.open_zarr(folder / "out.zarr").attrs


@pytest.mark.slow
def test_jobs_start_together_on_one_store_and_a_cold_cache(tmp_path):
    start_two_jobs(tmp_path, {"NUMBA_CACHE_DIR": str(tmp_path / "cache")})


@pytest.mark.slow
def test_jobs_start_together_where_no_cache_can_be_written(tmp_path):
    # Root writes anywhere, unless it gives up that power.
    prefix = ["setpriv", "--bounding-set=-dac_override"] * (os.geteuid() == 0)
    if prefix and (not shutil.which("setpriv") or subprocess.call([*prefix, "true"])):
        pytest.skip("nothing is read-only to this user")
    site = tmp_path / "site"
    shutil.copytree(Path(xwindgen.__file__).parent, site / "xwindgen")
    before = {site, *site.rglob("*")}
    for path in before:
        path.chmod(0o555)
    names = "PYTHONPATH", "NUMBA_CACHE_DIR", "HOME", "XDG_CACHE_HOME"
    start_two_jobs(tmp_path, dict.fromkeys(names, str(site)), prefix)
    assert {site, *site.rglob("*")} == before
