"""From PLINK's files to a scan, and from a model to PLINK's scores."""

import gzip
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

from benchmarks.suite.common import siblings
from fastsim import SparseSIM, associate, join_columns, open_plink
from fastsim.__main__ import main
from tests.data.test_plink import write
from tests.helpers import assert_close

N = 120
COUNTS, CHROMOSOMES = siblings(N, 90, 3)
RNG = np.random.default_rng(0)
IDS = pd.DataFrame({"FID": [f"f{i // 4}" for i in range(N)], "IID": np.arange(N) % 4 + 1})
TRAITS = IDS.assign(height=(COUNTS[:, 40] + RNG.standard_normal(N) / 2).round(3))
TRAITS.loc[[3, 50], "height"] = np.nan
COVARIATES = IDS.assign(age=RNG.integers(40, 70, N), site=RNG.choice(["east", "west", "5th"], N))


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("study", COUNTS, fid=IDS.FID, iid=IDS.IID, chromosome=CHROMOSOMES)
    save(TRAITS, "pheno")
    save(COVARIATES, "covar")
    return tmp_path


def save(frame, path, **options):
    frame.to_csv(path, **{"sep": " ", "index": False, "na_rep": "NA"} | options)


def run(*more, pheno="pheno", out="out"):
    return main(
        [*f"associate --bfile study --pheno {pheno} --covar covar --out {out}".split(), *more]
    )


def effects(y, covariates=COVARIATES[["age", "site"]]):
    return associate(COUNTS, y, covariates, CHROMOSOMES)["effect"]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"sep": "\t", "na_rep": ""},
        {"sep": ",", "lineterminator": "\r\n", "encoding": "utf-8-sig"},
        {"na_rep": "-9", "quoting": 2},
        {"sep": "\t", "encoding": "utf-16", "header": ["#FID", "IID", "height"]},
        {"header": False},
    ],
)
def test_each_form_of_a_file_gives_the_scan(folder, options, capsys):
    stranger = pd.DataFrame({"FID": ["x"], "IID": [1], "height": [99.0]})
    save(pd.concat([TRAITS, stranger]).sample(frac=1, random_state=0), "pheno", **options)
    assert run() == 0
    assert "Lines of pheno with no sample in the fileset" in capsys.readouterr().out
    (path,) = folder.glob("out.*")
    table = pd.read_csv(path, sep="\t")
    assert " ".join(table) == "CHR SNP BP A1 A2 FRQ N BETA SE P SET"
    assert (table.N[0], table.SNP[table.P.idxmin()], table.A1[0]) == (N - 2, "rs40", "A")
    assert_close(table.BETA, effects(TRAITS.height), 1e-3)
    assert_close(table.FRQ, COUNTS[TRAITS.height.notna()].mean(axis=0) / 2, 1e-5)


def test_some_samples_some_columns_and_cases(folder, capsys):
    status = np.where(np.arange(N) % 11, (TRAITS.height > 1) + 1, 0)
    text = TRAITS.assign(**{"../ill": status})[:55].to_csv(sep="\t", index=False)
    (folder / "some.gz").write_bytes(gzip.compress(text.encode()))
    assert run("--pheno-name", "../ill", "--covar-name", "age", pheno="some.gz") == 0
    assert "50 of 120 samples, effects in log odds" in capsys.readouterr().out
    (path,) = folder.glob("out.*")
    cases = np.where(status, status, np.nan)[:55]
    want = associate(COUNTS[:55], cases, COVARIATES.age[:55], CHROMOSOMES)["effect"]
    assert_close(pd.read_csv(path, sep="\t").BETA.fillna(0), want, 1e-3)


def test_the_trait_of_the_fam_file(folder):
    fam = IDS.assign(father=0, mother=0, sex=1, trait=TRAITS.height)
    save(fam, "study.fam", header=False, na_rep="-9")
    assert main(["associate", "--bfile", "study", "--out", "out"]) == 0
    assert_close(pd.read_csv("out.PHENO1.tsv", sep="\t").BETA, effects(TRAITS.height, None), 1e-3)


@pytest.mark.parametrize(
    ("path", "frame", "message"),
    [
        (
            "pheno",
            TRAITS.assign(FID=0, IID=range(N)),
            "pheno shares no sample with the fileset. Line 2",
        ),
        ("pheno", TRAITS.iloc[[0, 1, 2, 1]], "Line 5 of pheno repeats the id 'f0 2' of line 3"),
        ("pheno", TRAITS[["IID", "height"]][:4], "Line 2 of pheno has the id '1', which repeats"),
        ("pheno", TRAITS.assign(dull=3), "pheno: The trait 'dull' is constant"),
        ("pheno", TRAITS.assign(ill="yes"), "Line 2 of pheno has 'yes' for ill"),
        (
            "covar",
            COVARIATES.assign(born=2020 - COVARIATES.age),
            "covar: The covariates are collinear: covariate 'born'",
        ),
        ("covar", COVARIATES.assign(bmi="21,5"), "Line 2 of covar has '21,5' for bmi"),
        ("covar", COVARIATES.assign(bmi=[20] * 119 + ["?"]), "Line 121 of covar has '?' for bmi"),
    ],
)
def test_a_bad_file_is_named_and_nothing_is_written(folder, capsys, path, frame, message):
    save(frame, path)
    assert run() == 1
    assert message in capsys.readouterr().err
    assert not list(folder.glob("out*"))


@pytest.mark.parametrize(("name", "flag"), [("a.vcf.gz", "--vcf"), ("a.bgen", "--bgen")])
def test_other_formats_get_the_command_that_converts_them(folder, name, flag):
    (folder / name).touch()
    for path in name, "a":
        with pytest.raises(ValueError, match=f"plink2 {flag} .* --make-bed"):
            open_plink(path)


def test_frames_are_matched_by_their_ids(folder):
    traits, covariates = (each.set_index(["FID", "IID"])[::-1] for each in (TRAITS, COVARIATES))
    found = associate(open_plink("study"), traits.height, covariates)
    assert_close(found["effect"], effects(TRAITS.height), 1e-3)


@pytest.mark.skipif(not shutil.which("plink1.9"), reason="It needs Debian's plink1.9.")
def test_plink_gives_the_score_of_the_model(folder):
    X = join_columns(COVARIATES[["age"]], open_plink("study"))
    y = COUNTS[:, [5, 40, 77]] @ [1, -2, 0.5] + COVARIATES.age / 10 + RNG.standard_normal(N) / 4
    model = SparseSIM(always_keep=["age"]).fit(X, y)
    model.write_scores("weights")
    command = "plink1.9 --bfile study --score weights sum --allow-no-sex --memory 64 --out scored"
    subprocess.run(command.split(), check=True, capture_output=True)
    scores = pd.read_csv("scored.profile", sep=r"\s+").SCORESUM
    assert_close(scores, COUNTS @ model.effects_[1:], 1e-5)


def test_scores_need_alleles_and_ids_of_their_own(folder):
    with pytest.raises(ValueError, match="knows no alleles"):
        SparseSIM().fit(COUNTS, COUNTS[:, 3]).write_scores("weights")
    X = open_plink(write("twice", COUNTS, sid=["rs1"] * 90))
    with pytest.raises(ValueError, match="variants named 'rs1'"):
        SparseSIM().fit(X, COUNTS[:, 3]).write_scores("weights")
