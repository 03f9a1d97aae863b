"""Fits on a real cluster of two worker processes."""

import os
import signal
from functools import partial

import dask
import dask.array as da
import joblib
import numpy as np
import pytest
from bed_reader import to_bed
from distributed import Client, LocalCluster
from scipy import sparse

from benchmarks.suite.common import genotypes, polygenic
from fastsim import Gaussian, LowRankSIM, SparseSIM, fit_many, open_plink
from fastsim._data import as_data
from tests.helpers import FatalLink, assert_close, problem


@pytest.fixture(scope="module")
def client():
    addresses = {"host": "127.0.0.1", "dashboard_address": None}
    addresses["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, **addresses)
    with cluster, Client(cluster) as client:
        yield client


@pytest.mark.parametrize(
    ("model", "chunks"),
    [(SparseSIM(), (120, 200)), (LowRankSIM(Gaussian(), kappa=0.05, refine=False), (250, 4, 5))],
)
def test_a_cluster_gives_the_dense_fit(client, model, chunks):
    X, y, _ = problem(type(model))
    want = model.fit(X, y).predict(X)
    chunked = client.persist(da.from_array(X, chunks=chunks))
    assert_close(model.fit(chunked, y).predict(chunked), want, 1e-6)


def test_a_cluster_fits_many_small_effects_by_blocks(client):
    X = genotypes(1200, 2000)
    y = polygenic(X, 1000, 0.7)
    want = SparseSIM().fit(X, y).predict(X)
    model = SparseSIM().fit(client.persist(da.from_array(X, chunks=(700, 1100))), y)
    assert model.path_.route == "blocks"
    assert_close(model.predict(X), want, 1e-3)


def die_once(marker, chunk):
    try:
        marker.touch(exist_ok=False)
    except FileExistsError:
        return chunk
    os.kill(os.getpid(), signal.SIGKILL)


def test_a_worker_is_killed_during_a_fit(client, tmp_path):
    X, y, _ = problem()
    before, marker = set(client.run(os.getpid).values()), tmp_path / "died"
    chunked = da.from_array(X, chunks=(120, 200)).map_blocks(partial(die_once, marker), meta=X[:0])
    want = SparseSIM(Gaussian()).fit(X, y).coef_
    assert_close(SparseSIM(Gaussian()).fit(chunked, y).coef_, want, 1e-9)
    assert len(before & set(client.run(os.getpid).values())) == 1


def test_batches_of_a_fileset_lose_nothing_with_a_worker(client, tmp_path):
    client.wait_for_workers(2)
    counts = genotypes(200, 6000)
    to_bed(tmp_path / "study.bed", counts * 1.0)
    X, starts = open_plink(tmp_path / "study"), range(0, 4800, 400)
    Y = counts[:, starts] + np.random.default_rng(0).standard_normal((200, 12)) / 2
    windows = [slice(start, start + 100) for start in starts]
    want = fit_many(SparseSIM(link=np.positive), X, Y, windows=windows)
    before = set(client.run(os.getpid).values())
    with joblib.parallel_config("dask"):
        estimator = SparseSIM(link=FatalLink(tmp_path / "died"))
        got = fit_many(estimator, X, Y, windows=windows, n_jobs=2)
    assert len(before & set(client.run(os.getpid).values())) == 1
    for model, other in zip(got, want, strict=True):
        assert_close(model.coef_, other.coef_)


def test_sparse_chunks_are_traded_though_the_cluster_prefers_peer_to_peer(client):
    X = sparse.random(60, 300, 0.1, "csr", random_state=0)
    ones = np.ones(300)
    with dask.config.set({"array.rechunk.method": "p2p"}):
        by_rows, by_columns = (
            as_data(client.persist(da.from_array(X, chunks, asarray=False)), 2)
            for chunks in ((20, -1), (-1, 100))
        )
        assert_close(by_rows.row_gram(0 * ones, ones), (X @ X.T).toarray())
        assert_close(by_columns.stack_rows(np.copy), X.toarray())
