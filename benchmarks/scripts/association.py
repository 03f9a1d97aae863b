"""A scan of siblings from one fileset, beside BOLT-LMM. It needs Debian's package bolt-lmm."""

import shutil
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from bed_reader import to_bed
from joblib import cpu_count

from fastsim import SparseSIM, associate, open_plink

from ..suite.common import polygenic, siblings
from .measure import header, row, seconds

N, P, N_CAUSES = 10_000, 50_000, 2000


def write_study(stem):
    """The causes lie on the odd chromosomes."""
    X, chromosomes = siblings(N, P, 22)
    y, ids = polygenic(X[:, chromosomes % 2 == 1], N_CAUSES), np.arange(1, N + 1)
    about = {"fid": ids, "iid": ids, "pheno": y, "chromosome": chromosomes}
    to_bed(f"{stem}.bed", X, about | {"bp_position": 1000 * np.arange(1, P + 1)})
    return y, chromosomes % 2 == 0


def bolt(stem, found):
    """Its infinitesimal model, which is its fastest."""
    options = f"--bfile={stem} --phenoUseFam --lmmInfOnly --statsFile={stem}.stats"
    command = ["bolt", *options.split(), f"--numThreads={cpu_count()}"]
    subprocess.run(command, check=True, capture_output=True)
    table = pd.read_csv(f"{stem}.stats", sep="\t")
    found["BOLT-LMM"] = (table.BETA / table.SE).to_numpy()


def ours(stem, y, found):
    found["fastsim"] = associate(open_plink(stem), y)["z"]


def main():
    with tempfile.TemporaryDirectory() as folder:
        y, is_idle = write_study(stem := Path(folder) / "study")
        found = {}
        fit = seconds(partial(SparseSIM().fit, open_plink(stem), y), 1)
        times = {"fastsim": seconds(partial(ours, stem, y, found), 1)}
        if shutil.which("bolt"):
            times["BOLT-LMM"] = seconds(partial(bolt, stem, found), 1, warm=False)
    header("method", "seconds", "in polygenic fits", "mean χ²: idle", "the others")
    for name, z in found.items():
        chi2 = (float(np.nanmean(z[own] ** 2)) for own in (is_idle, ~is_idle))
        row(name, times[name], times[name] / fit, *chi2)


if __name__ == "__main__":
    main()
