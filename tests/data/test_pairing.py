"""No row and no variant is paired with another's values."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from fastsim import (
    DataWarning,
    SparseSIM,
    SparseSIMClassifier,
    SparseSIMPoisson,
    SparseSIMSurvival,
    associate,
    fit_many,
    open_plink,
)
from tests.data.test_plink import write
from tests.helpers import assert_close

N, RNG = 200, np.random.default_rng(0)
G = RNG.binomial(2, 0.4, (N, 6))
Y = G[:, 3] + 0.3 * RNG.standard_normal(N)
IDS = pd.MultiIndex.from_arrays([[f"f{i // 4}" for i in range(N)], np.arange(N) % 4 + 1])
SIZES, SITES = RNG.uniform(1, 3, N), RNG.integers(30, size=N)


@pytest.fixture
def X(tmp_path):
    families, own = map(IDS.get_level_values, (0, 1))
    return open_plink(
        write(tmp_path / "a", G, fid=families, iid=own, chromosome=[1, 1, 1, 2, 2, 2])
    )


def shuffled(values):
    kind = pd.Series if np.ndim(values) == 1 else pd.DataFrame
    return kind(values, IDS).sample(frac=1, random_state=0)


@pytest.mark.parametrize(
    ("kind", "y", "in_score", "others"),
    [
        (SparseSIM, Y, {"sample_weight": SIZES, "offset": SIZES / 9}, {"groups": SITES}),
        (SparseSIM, np.c_[Y, G[:, 0] - Y], {}, {"freq_weight": SITES % 2 + 1}),
        (SparseSIMClassifier, Y > 1, {"offset": SIZES}, {}),
        (SparseSIMPoisson, RNG.poisson(SIZES * np.exp(G[:, 3])), {"exposure": SIZES}, {}),
        (SparseSIMSurvival, np.c_[SITES > 5, 9 - Y], {"strata": SITES % 2}, {"entry": SIZES}),
    ],
)
def test_every_argument_with_ids_is_matched_by_them(X, kind, y, in_score, others):
    want = kind().fit(X, y, **in_score, **others)
    given = {name: shuffled(values) for name, values in (in_score | others).items()}
    got = kind().fit(X, shuffled(y), **given)
    assert_close(got.coef_, want.coef_)
    some = {name: values[:50] for name, values in in_score.items()}
    scored = got.score(X[:50], shuffled(y), **{name: given[name] for name in in_score})
    assert scored == pytest.approx(want.score(X[:50], y[:50], **some))


def test_a_batch_is_matched_too(X):
    (got,) = fit_many(SparseSIM(), X, shuffled(Y[:, None]), shuffled(SIZES))
    assert_close(got.coef_, SparseSIM().fit(X, Y, SIZES).coef_, 1e-6)


def test_ids_that_cannot_be_matched_are_refused(X, tmp_path):
    with pytest.raises(ValueError, match="y lacks 1 of the samples"):
        SparseSIM().fit(X[1:], pd.Series(Y, IDS).iloc[:-1])
    with pytest.raises(ValueError, match="sample_weight cannot be matched by id"):
        SparseSIM().fit(X, Y, shuffled(SIZES).droplevel(0))
    padded = open_plink(write(tmp_path / "b", G, iid=[f"{k:05}" for k in range(N, 0, -1)]))
    with pytest.raises(ValueError, match="y lacks 200 of the samples"):
        SparseSIM().fit(padded, pd.Series(Y, np.arange(1, N + 1)))
    assert SparseSIM().fit(X[::-1], pd.Series(Y)[::-1]).support_.tolist() == [3]


def test_plinks_missing_codes_get_a_warning(X):
    coded, status = np.where(SITES, Y, -9), np.where(SITES, (Y > 1) + 1, 0)
    for call in SparseSIM().fit, associate:
        with pytest.warns(DataWarning, match="values of -9, which PLINK takes for missing"):
            call(X, coded)
    with pytest.warns(DataWarning, match="values of 0, which PLINK"):
        SparseSIMClassifier().fit(X, status)


def test_a_null_among_arrows_categories_is_missing():
    doses = np.where(SITES, G[:, 3], np.nan)
    labels = np.where(SITES, np.where(Y > 1, "ill", "well"), None)
    table = pa.table(pd.DataFrame({"dose": doses, "label": labels}, dtype="category"))
    model, want = (SparseSIM(missing="mean").fit(x, Y) for x in (table.select([0]), doses[:, None]))
    assert_close(model.predict(table.select([0])), want.predict(doses[:, None]), 1e-9)
    with pytest.raises(ValueError, match="missing label"):
        SparseSIMClassifier().fit(G, table["label"])


@pytest.mark.parametrize("frame", [pl.DataFrame, pa.table, pa.record_batch])
def test_every_frame_keeps_the_names_of_its_columns(frame):
    table = frame(dict(zip("abcdef", G.T * 1.0)))
    model = SparseSIM().fit(table, Y)
    assert model.feature_names_in_.tolist() == list("abcdef") and model.score(table, Y) > 0.8
    with pytest.raises(ValueError, match="feature names should match"):
        model.predict(table.select(list("fedcba")))


def with_bim(folder, name, counts, lines):
    stem = write(folder / name, counts)
    stem.with_suffix(".bim").write_text("\n".join(lines))
    return open_plink(stem)


def test_an_insertion_does_not_stand_in_for_a_deletion(tmp_path):
    X = with_bim(tmp_path, "a", G[:, 2:4], ["1 . 0 7 A AT", "1 . 0 7 AT A"])
    model = SparseSIM().fit(X, Y)
    assert_close(model.predict(X[:, ::-1]), model.predict(X))
    with pytest.raises(ValueError, match="lacks 1 of the columns"):
        model.predict(X[:, :1])
    named = with_bim(tmp_path, "b", G[:, 3:4], ["1 rs1 0 7 AT A"])
    swapped = with_bim(tmp_path, "c", 2 - G[:, 3:4], ["1 rs1 0 7 A AT"])
    assert_close(model.fit(named, Y).predict(swapped), model.predict(named))


def test_a_variant_with_no_calls_counts_as_its_mean(tmp_path):
    X = with_bim(tmp_path, "a", G[:, 3:4], ["1 rs1 0 7 A G"])
    uncalled = with_bim(tmp_path, "b", np.full((N, 1), np.nan), ["1 rs1 0 7 0 0"])
    model = SparseSIM(link="linear", missing="mean").fit(X, Y)
    assert model.predict(uncalled) == pytest.approx(model.predict(X).mean())


def test_companions_are_read_as_plink_reads_them(tmp_path):
    X = with_bim(tmp_path, "a", G[:, :3], ["1 rs0 5 A G", "1 rs1 -1 A G", "1 rs2 9 A G"])
    assert X.positions.tolist() == [5, 9] and (np.asarray(X) == G[:, [0, 2]]).all()
    lines = [f'"f" "id {i}" 0 0 1 -9' for i in range(N)]
    (tmp_path / "a.fam").write_text("\n".join(lines))
    assert open_plink(tmp_path / "a").sample_ids[0] == "id 0"
    (tmp_path / "a.fam").write_text("\n".join(["f id 0 0 0 1 -9", *lines[1:]]))
    with pytest.raises(ValueError, match=r"Line 1 of .* has 7 fields, and most have 6"):
        open_plink(tmp_path / "a")
