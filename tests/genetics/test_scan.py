"""The mixed-model scan, against the same model by dense linear algebra."""

import pickle

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from scipy import sparse, special, stats

from benchmarks.suite.common import polygenic, siblings
from fastsim import SparseSIM, associate, plot
from fastsim._genetics import background
from fastsim._genetics.lanczos import Lanczos
from tests.helpers import assert_close, generators

N, P = 600, 1200
X, CHROMOSOMES = siblings(N, P, 4)
IDLE = CHROMOSOMES % 2 == 0
Y = stats.zscore(polygenic(X[:, ~IDLE], 300, 0.6))
AGE = np.random.default_rng(1).standard_normal(N)


def scan(y=Y, table=X, **options):
    return associate(table, y, chromosomes=CHROMOSOMES, **options)


def exact(y, covariates):
    """The heritability by restricted likelihood, and each effect and error by least squares."""
    others = np.linalg.svd(np.c_[np.ones(N), covariates])[0][:, 1 + covariates.shape[1] :]
    Z, y = others.T @ stats.zscore(X), others.T @ y
    values, vectors = np.linalg.eigh(Z @ Z.T / P)
    ratios = np.geomspace(0.01, 20, 400)[:, None]
    variances = 1 + ratios * values
    losses = np.log(((y @ vectors) ** 2 / variances).sum(1)) + np.log(variances).mean(1)
    ratio, (effects, errors) = ratios[losses.argmin(), 0], np.empty((2, P))
    for own in (number == CHROMOSOMES for number in range(1, 5)):
        inverse = np.linalg.inv(np.eye(len(y)) + ratio * Z[:, ~own] @ Z[:, ~own].T / (~own).sum())
        informations = np.sum(Z[:, own] * (inverse @ Z[:, own]), axis=0)
        effects[own] = y @ inverse @ Z[:, own] / informations
        errors[own] = np.sqrt((y @ inverse @ y / informations - effects[own] ** 2) / (len(y) - 1))
    return ratio / (1 + ratio), effects / X.std(0), errors / X.std(0)


@given(generators)
def test_lanczos_gives_every_shifted_solve(rng):
    A, starts = rng.standard_normal((30, 12)), rng.standard_normal((3, 30))
    K, ratios = A @ A.T / 12, rng.uniform(0, 3, 3)
    lanczos = Lanczos(lambda vectors, _: vectors @ K, starts, 3)
    want = np.array([np.linalg.solve(np.eye(30) + r * K, b) for r, b in zip(ratios, starts)])
    for _ in range(14):
        lanczos.step(np.arange(3))
        gaps = np.linalg.norm(lanczos.solutions(ratios) - want, axis=1)
        assert (gaps <= lanczos.errors(ratios) * np.sqrt(lanczos.forms(ratios)) + 1e-5).all()
    assert_close(lanczos.forms(ratios), np.sum(starts * want, axis=1), 1e-6)
    (first,) = lanczos.leading_directions(slice(None), 1)
    assert first @ K @ first == pytest.approx(np.linalg.eigvalsh(K)[-1], rel=1e-3)


@pytest.mark.parametrize(("max_work", "tolerance"), [(np.inf, 0.02), (0, 0.08)])
def test_it_is_the_exact_mixed_model(monkeypatch, max_work, tolerance):
    monkeypatch.setattr("fastsim._genetics.exact._MAX_WORK", max_work)
    monkeypatch.setattr(background, "_MIN_LOCI_SHARE", 1)
    y = 5 * Y + 3 * AGE + 100
    found, (heritability, effects, errors) = scan(y, covariates=AGE), exact(y, AGE[:, None])
    assert found.heritability == pytest.approx(heritability, abs=0.03)
    assert np.quantile(np.abs(found["error"] / errors - 1), 0.99) < tolerance
    assert np.std((found["effect"] - effects) / errors) < 0.02 + tolerance
    assert_close(found["pvalue"], 2 * stats.t.sf(np.abs(found["effect"] / found["error"]), N - 3))


def test_relatives_do_not_inflate_idle_chromosomes(monkeypatch):
    monkeypatch.setattr("fastsim._genetics.exact._MAX_WORK", 0)
    traits = np.column_stack([polygenic(X[:, ~IDLE], 300, 0.7, seed) for seed in range(12)])
    plain = stats.zscore(X[:, IDLE]).T @ stats.zscore(traits) / N**0.5
    assert np.mean(plain**2) > 1.3
    assert np.mean([each["z"][IDLE] ** 2 for each in scan(traits)]) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("size", [1.0, 10.0])
def test_a_large_locus_is_mapped_and_does_not_hide_another(size):
    found = scan(Y + size * stats.zscore(X[:, 450]) + 0.4 * stats.zscore(X[:, 1000]))
    assert found["z"][1000] > 0.9 * scan(Y + 0.4 * stats.zscore(X[:, 1000]))["z"][1000]
    assert found["effect"][450] * X[:, 450].std() == pytest.approx(size, rel=0.15)
    on_idle = [each.tolist() for each in found.credible_sets() if IDLE[each[0]]]
    assert 450 in on_idle[0] and all(1000 in each for each in on_idle[1:])


def test_rare_cases_get_the_tail_of_their_own_law():
    table, cases = X.copy(), np.arange(N) % 40 == 0
    table[:, 7] = 0
    table[[0, 40, 81, 122, 163, 204], 7] = 1
    exact_p = stats.hypergeom.sf(1, N, cases.sum(), 6)
    normal_p = 2 * stats.norm.sf(np.corrcoef(table[:, 7], cases)[0, 1] * N**0.5)
    assert normal_p < exact_p / 1000
    assert exact_p / 10 < scan(cases, table)["pvalue"][7] < exact_p * 2


def test_cases_have_log_odds_beside_a_strong_covariate():
    rng = np.random.default_rng(0)
    cases = rng.random((N, 8)) < special.expit(1.5 * AGE + 0.6 * (X[:, 9] - 1))[:, None]
    found = scan(cases + 1, covariates=AGE)
    assert np.mean([each["effect"][9] for each in found]) == pytest.approx(0.6, abs=0.12)
    assert np.mean([each["z"][IDLE] ** 2 for each in found]) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(
    "form",
    [
        lambda: np.ascontiguousarray(X, np.float32),
        lambda: X + 1e9,
        lambda: sparse.csr_array(X),
        lambda: da.from_array(X, (300, 600)),
    ],
)
def test_every_storage_gives_the_same_scan(form):
    assert np.abs(scan(table=form())["z"] - scan()["z"]).max() < 0.05


def test_threads_change_nothing():
    table, chromosomes = siblings(1000, 4000, 3)
    y = polygenic(table, 100)
    one, three = (associate(table, y, None, chromosomes, n_threads=k)["z"] for k in (1, 3))
    assert (one == three).all()


def test_gaps_in_traits_covariates_and_calls():
    table, site = X * 1.0, np.array(["north", "south", "west"], object)[np.arange(N) % 3]
    table[::9, ::7], table[:, 3], table[:, 4], site[:10] = np.nan, 1, np.nan, None
    traits = pd.DataFrame({"a": Y, "b": np.where(np.arange(N) < 100, np.nan, Y)})
    whole, part = scan(traits, table, covariates=pd.DataFrame({"site": site}))
    assert (whole.name, whole.n_samples, part.name, part.n_samples) == ("a", 590, "b", 500)
    rest = pd.DataFrame(table[100:])
    dummies = np.c_[site == "south", site == "west"][100:]
    want = scan(Y[100:], rest.fillna(rest.mean()).fillna(0).to_numpy(), covariates=dummies)
    assert np.std(part["z"] - want["z"]) < 0.06
    assert part["pvalue"][3:5].tolist() == [1, 1] and np.isinf(part["error"][3:5]).all()


def test_many_scaffolds_are_left_out_several_at_a_time():
    found = associate(X, Y + X[:, 600], chromosomes=np.arange(P) // 10)
    assert found["pvalue"].argmin() == 600


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"chromosomes": None}, "does not know its chromosomes"),
        ({"chromosomes": np.ones(P)}, "on one chromosome"),
        ({"chromosomes": [1, 2]}, "chromosomes has shape"),
        ({"chromosomes": np.r_[np.nan, CHROMOSOMES[1:]]}, "Column 0 has no chromosome"),
        ({"y": np.ones(N)}, "is constant"),
        ({"y": Y[1:]}, "y must have shape"),
        ({"y": np.r_[np.inf, Y[1:]]}, "infinite at row 0"),
        ({"covariates": {"a": AGE, "b": 2 * AGE + 1}}, "collinear: covariate 'b'"),
        ({"covariates": np.c_[AGE, Y]}, "is a mix of the covariates"),
        ({"covariates": np.arange(N).astype(str)}, "600 samples for 599 covariates"),
        ({"X": np.ones((N, P))}, "No variant varies"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(ValueError, match=message):
        associate(**{"X": X, "y": Y, "chromosomes": CHROMOSOMES} | change)


def test_the_result_is_printed_written_pickled_and_drawn(tmp_path):
    names = ["=cmd()", "a\tb", *map("v{}".format, range(2, P))]
    found = pickle.loads(pickle.dumps(scan(Y + X[:, 450], pd.DataFrame(X, columns=names))))
    assert repr(found).splitlines()[2].split()[0] == "v450"
    found.write(tmp_path / "scan.tsv")
    table = pd.read_csv(tmp_path / "scan.tsv", sep="\t")
    assert table.SNP[:2].tolist() == ["'=cmd()", "a_b"] and table.SET[450] >= 1
    assert np.allclose(table.P, found.to_frame().pvalue, 1e-5, 0)
    ax = plot.manhattan(found)
    assert len(ax.get_xticks()) == 4 and "conditional" not in ax.get_ylabel()
    assert plot.qq(found).lines[-1].get_ydata().max() == -np.log10(found["pvalue"].min())
    model = SparseSIM().fit(X[:, 400:500], Y + X[:, 450])
    assert all("conditional" in draw(model).get_ylabel() for draw in (plot.qq, plot.manhattan))
