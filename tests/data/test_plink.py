"""PLINK files, against bed-reader."""

import pickle

import joblib
import numpy as np
import pandas as pd
import pytest
from bed_reader import open_bed, to_bed
from hypothesis import given
from hypothesis import strategies as st
from sklearn.model_selection import cross_val_score, train_test_split

import fastsim
from benchmarks.suite.common import allocated_bytes, genotypes, polygenic
from benchmarks.suite.packed import Filled, write_genotypes
from fastsim import SparseSIM, open_plink
from fastsim._data import EntryScore, as_data
from fastsim._data.missing import filled
from fastsim._data.packed import PackedData
from fastsim.kernels import sums
from tests import naive
from tests.helpers import assert_close, generators

N, P = 203, 150


def write(stem, counts, **properties):
    n, p = counts.shape
    usual = {
        "iid": [f"id{i}" for i in range(n)],
        "sid": [f"rs{j}" for j in range(p)],
        "chromosome": 1 + np.arange(p) // 50,
        "bp_position": 100 * np.arange(1, p + 1),
        "allele_1": ["A"] * p,
        "allele_2": ["G"] * p,
    }
    to_bed(f"{stem}.bed", np.array(counts, float), usual | properties)
    return stem


def counts_and_trait():
    rng = np.random.default_rng(0)
    counts = rng.binomial(2, 0.4, (N, P)) * 1.0
    y = counts[:, 3] - counts[:, 70] + counts[:, 140] + rng.normal(0, 0.3, N)
    counts[rng.random((N, P)) < 0.02] = np.nan
    return counts, y


COUNTS, Y = counts_and_trait()


@pytest.fixture
def stem(tmp_path):
    return write(tmp_path / "a.study", COUNTS)


def fit(X, y=Y, **options):
    return SparseSIM(missing="mean", **options).fit(X, y)


@given(
    generators, st.sampled_from([1, 5, 16, 67, 2100]), st.booleans(), st.sampled_from([1, 3, 11])
)
def test_the_kernels_against_numpys_bits(rng, n, is_a_run, n_sums):
    stride, p = -(-n // 4), 7
    bits = rng.integers(256, size=3 + p * stride, dtype=np.uint8)
    codes = np.unpackbits(bits[3:], bitorder="little").reshape(p, -1, 2) @ [1, 2]
    rows = np.arange(rng.integers(n), n) if is_a_run else rng.integers(n, size=n)
    columns, fills = rng.permutation(p), rng.random(p)
    raw = np.array([2, np.nan, 1, 0])[codes.T][rows][:, columns]
    whole = PackedData(bits, 3 + stride * columns, rows)
    np.testing.assert_array_equal(whole.gather(np.arange(p)), raw)
    weights, coefs = rng.random((n_sums, len(rows))), rng.random((n_sums, p))
    is_spoilt = np.isnan(whole.unchecked_sums(weights, EntryScore(), False))
    assert (is_spoilt == np.isnan(raw).any(axis=0)).all()

    data, X = filled(whole, fills), np.where(np.isnan(raw), fills, raw)
    weights[0] = 0.3
    scores = naive.entry_scores(X, sums.STUDENT, fills / 2, 2.0)
    got = data.sums(weights, EntryScore(sums.STUDENT, fills / 2, 2.0), True)
    assert_close(got, np.vstack([weights @ scores, weights[-1] @ scores**2]))
    assert_close(data.product(coefs), coefs @ X.T)
    assert_close(data.product(coefs[:, 1:4], np.arange(1, 4)), coefs[:, 1:4] @ X[:, 1:4].T)
    assert_close(data.pair_sums(weights[[0, -1]]), weights[[0, -1]] @ X, 1e-5)
    assert_close(data.pair_product(coefs[[0, -1]]), coefs[[0, -1]] @ X.T, 1e-5)
    assert_close(data.band(slice(len(X) // 2, len(X))), X[len(X) // 2 :])
    grams, _ = data.block_grams(fills, np.ones(p), np.ones(len(X)))
    np.testing.assert_allclose(grams, naive.block_grams(X - fills, np.ones(len(X))), 1e-4, 1e-3)


def test_it_is_what_bed_reader_reads(stem):
    X, peer = open_plink(f"{stem}.bed"), open_bed(f"{stem}.bed")
    np.testing.assert_array_equal(X, peer.read(dtype="float64"))
    ours = X.columns, X.sample_ids, X.family_ids, X.chromosomes, X.positions, *X.alleles.T
    names = "sid", "iid", "fid", "chromosome", "bp_position", "allele_1", "allele_2"
    for own, name in zip(ours, names):
        assert own.tolist() == getattr(peer, name).tolist()
    model, want = fit(X), fit(COUNTS)
    assert_close(model.predict(X), want.predict(COUNTS), 1e-9)
    table = model.summary()
    assert set(table["column"][:3]) == {"rs3", "rs70", "rs140"}
    assert set(table["position"][:3]) == {400, 7100, 14100} and "allele" in repr(table)
    labels = fastsim.plot.manhattan(model).get_xticklabels()
    assert [label.get_text() for label in labels] == ["1", "2", "3"]
    row, column = np.argwhere(np.isnan(COUNTS))[0]
    with pytest.raises(ValueError, match=f'row {row}, column {column}.*missing="mean"'):
        SparseSIM().fit(X, Y)
    is_whole = ~np.isnan(COUNTS[:, :9]).any(axis=1)
    assert 3 in SparseSIM().fit(X[is_whole, :9], Y[is_whole]).support_


def test_views_of_views_and_of_several_filesets(tmp_path, stem):
    order = np.random.default_rng(0).permutation(N)
    ids, names = np.array([f"id{i}" for i in range(N)]), [f"rs{j}" for j in range(P)]
    first = write(tmp_path / "1", COUNTS[:, :50])
    second = write(tmp_path / "2", COUNTS[order, 50:], iid=ids[order], sid=names[50:])
    for X in open_plink(stem), open_plink([first, second]):
        for rows in slice(5, None, 3), slice(None, None, -2), [7, -1, 7, 0], Y > 1:
            for columns in slice(40, 90), slice(99, 2, -7), [140, 3, 70, 4], COUNTS[0] == 1:
                view = pickle.loads(pickle.dumps(X[rows, columns][1:, ::-1]))
                np.testing.assert_array_equal(view, COUNTS[rows][1:, columns][:, ::-1])
                assert list(view.sample_ids) == list(ids[rows][1:])
                assert list(view.columns) == list(np.array(names)[columns][::-1])
        np.testing.assert_array_equal(X[:, "rs70"], COUNTS[:, 70])
        assert_close(fit(X).coef_, fit(COUNTS).coef_, 1e-9)
    for key, error in ([N], IndexError), (Y[1:] > 1, IndexError), ((0, "rs"), KeyError):
        with pytest.raises(error):
            X[key]


def test_it_splits_and_goes_to_workers_by_its_path(stem):
    X = open_plink(stem)
    assert len(pickle.dumps(X[:, 10:])) < 700
    train, test, y, _ = train_test_split(X, Y, random_state=0)
    assert type(train) is type(X) and np.isfinite(fit(train, y).predict(test)).all()
    model = SparseSIM(missing="mean")
    assert_close(cross_val_score(model, X, Y, cv=2), cross_val_score(model, COUNTS, Y, cv=2), 1e-9)
    many = fastsim.fit_many(model, X, np.c_[Y, -Y])
    assert fastsim.summarize(many)["selected"][1] == ["rs3", "rs70", "rs140"]
    stored = pickle.dumps(X)
    assert joblib.hash(X) == joblib.hash(pickle.loads(stored))
    write(stem, COUNTS, allele_1=["G"] * P, allele_2=["A"] * P)
    with pytest.raises(ValueError, match="has changed"):
        pickle.loads(stored)


@pytest.mark.parametrize("is_named", [True, False])
def test_a_new_fileset_is_matched_by_name_and_allele(tmp_path, is_named):
    rng = np.random.default_rng(0)
    names = np.array([f"rs{j}" if is_named else "." for j in range(P)])
    X = open_plink(write(tmp_path / "old", COUNTS, sid=names))
    model = pickle.loads(pickle.dumps(fit(X)))
    order = rng.permutation(np.delete(np.arange(P), 8))
    swapped = (order % 4 > 1) | (order == 70)
    counts = np.where(swapped, 2 - COUNTS[:, order], COUNTS[:, order])
    new = {
        "sid": names[order],
        "chromosome": X.chromosomes[order].astype(str),
        "bp_position": X.positions[order],
        "allele_1": np.where(swapped, "G", "A"),
        "allele_2": np.where(swapped, "A", np.where(order == 140, "0", "G")),
    }
    other = open_plink(write(tmp_path / "new", counts, **new))
    assert_close(model.predict(other), model.predict(X))
    counts[:, order == 70] = np.nan
    gap = model.predict(open_plink(write(tmp_path / "gap", counts, **new)))
    with pytest.warns(fastsim.DataWarning, match=r"lacks 1 .*, which held 3\d\.\d%"):
        assert_close(model.predict(other[:, order != 70]), gap)
    with pytest.raises(ValueError, match="lacks 3 of the columns"):
        model.predict(other[:, ~np.isin(order, model.support_)])
    whole = open_plink(write(tmp_path / "whole", np.nan_to_num(COUNTS)))
    with pytest.raises(ValueError, match="lacks 1 of the columns"):
        SparseSIM().fit(whole, Y).predict(whole[:, :100])
    new["allele_1"][order == 70], new["allele_2"][order == 70] = "C", "T"
    with pytest.raises(ValueError, match="alleles C/T in X, and had A/G"):
        model.predict(open_plink(write(tmp_path / "flipped", counts, **new)))


def test_variants_that_share_an_id_are_told_apart_by_their_alleles(tmp_path):
    names, others = [f"rs{j}" for j in range(P)], ["G"] * P
    names[4], others[4] = "rs3", "T"
    X = open_plink(write(tmp_path / "a", COUNTS, sid=names, allele_2=others))
    assert list(X.columns[2:5]) == ["rs2", "rs3:A:G", "rs3:A:T"]
    model = fit(X)
    assert_close(model.predict(X[:, ::-1]), model.predict(X))


@pytest.mark.parametrize(
    "respell",
    [
        lambda text: text.replace("\t", "  ").encode(),
        lambda text: (text.replace(" ", "\t").replace("\n", "\r\n") + "\r\n").encode("utf-8-sig"),
        lambda text: text.rstrip().replace("\t1000\t", "\t1e+03\t").encode("utf-16"),
    ],
)
def test_companions_as_other_programs_write_them(stem, respell):
    want = open_plink(stem)
    for path in stem.parent.glob("*m"):
        path.write_bytes(respell(path.read_text()))
    got = open_plink(stem)
    for name in "columns", "sample_ids", "family_ids", "chromosomes", "positions", "alleles":
        np.testing.assert_array_equal(getattr(got, name), getattr(want, name))


def without_first_line(text):
    return text.split(b"\n", 1)[1]


@pytest.mark.parametrize(
    ("suffix", "spoil", "message"),
    [
        ("fam", None, "study.fam is missing"),
        ("bed", lambda data: b"chr1" + data[4:], "study.bed does not begin with the magic"),
        ("bed", lambda data: data[:2] + b"\0" + data[3:], "study.bed has the old sample-major"),
        ("bed", lambda data: data[:2] + b"\x10" + data[3:], "study.bed holds PLINK 2's .pgen"),
        ("bed", lambda data: data[:-1], "study.bed has 7,652 bytes.* need 7,653"),
        ("bim", without_first_line, "149 variants of a.study.bim"),
        ("fam", without_first_line, "more samples than the 202 of a.study.fam"),
        ("bim", lambda data: data.replace(b"rs5\t", b""), "Line 6 of .*study.bim has 5 fields"),
        ("bim", lambda data: data.replace(b"\t600\t", b"\tx\t"), "study.bim must be a position"),
    ],
)
def test_bad_files(stem, suffix, spoil, message):
    path = stem.with_name(f"{stem.name}.{suffix}")
    path.write_bytes(spoil(path.read_bytes())) if spoil else path.unlink()
    with pytest.raises(ValueError, match=message):
        open_plink(stem)


def test_plink_2_is_named(tmp_path):
    (tmp_path / "two.pgen").touch()
    for name in "two", "two.pgen":
        with pytest.raises(ValueError, match="two.pgen .* --make-bed"):
            open_plink(tmp_path / name)


def test_covariates_are_matched_by_id(stem):
    X, rng = open_plink(stem), np.random.default_rng(0)
    people = pd.DataFrame({"age": rng.random(N + 1)}, [*X.sample_ids, "someone else"])
    people.iloc[-1] = np.nan
    want = np.c_[people[:N], COUNTS]
    shuffled = people.sample(frac=1, random_state=0)
    with_families = shuffled.set_index([np.zeros(N + 1, int), shuffled.index])
    for form in shuffled, shuffled.age, with_families, people[:N].reset_index(drop=True):
        np.testing.assert_array_equal(joined := fastsim.join_columns(form, X), want)
    assert joined.columns[0] == "age" and joined.positions[1] == 100
    model = fit(joined, Y + people.age[:N], always_keep=["age"])
    assert_close(model.predict(fastsim.join_columns(X, shuffled)), model.predict(joined))
    for form, message in (
        (people[1:], "lacks 1 of the samples: 'id0'"),
        (people.iloc[[0, 0]], "repeats"),
    ):
        with pytest.raises(ValueError, match=message):
            fastsim.join_columns(form, X)


def test_many_small_effects_as_from_bytes(tmp_path):
    counts = genotypes(2100, 2500)
    X, y = open_plink(write(tmp_path / "a", counts)), polygenic(counts, 500)
    model = SparseSIM().fit(fastsim.join_columns(counts[:, :5], X[:, 5:]), y)
    assert model.path_.route == "blocks"
    assert_close(model.coef_, SparseSIM().fit(counts, y).coef_, 0.01)


def test_a_pass_unpacks_nothing(tmp_path):
    write_genotypes(tmp_path / "a", 20_001, 2000)
    X = open_plink(tmp_path / "a")
    assert 0.003 < np.isnan(X[:, :50]).mean() < 0.007 and 0.1 < Filled(X)[:, 0].mean() < 0.8
    data, weights = filled(as_data(X, 2), np.ones(2000)), np.arange(20_001.0)[None]
    assert allocated_bytes(lambda: data.sums(weights)) < (tmp_path / "a.bed").stat().st_size / 5
