"""``python -m fastsim associate``: a scan from PLINK's files to a table for each trait."""

import argparse
from pathlib import Path
from typing import cast
from urllib.parse import quote

import numpy as np

from .._support.checks import name_some
from .._support.ranking import nonzeros
from .._support.types import Labels
from .._tables import TableView, open_plink
from .._tables.plink import stem_of
from .files import read_fam, read_sheet
from .scan import associate
from .table import Association
from .traits import TraitError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    filesets = "the fileset, or one for each chromosome"
    parser.add_argument("--bfile", nargs="+", required=True, metavar="STEM", help=filesets)
    parser.add_argument("--pheno", type=Path, metavar="FILE", help="default: the .fam's trait")
    parser.add_argument("--pheno-name", nargs="+", metavar="NAME", help="default: all")
    parser.add_argument("--covar", type=Path, metavar="FILE", help="numbers, or text for factors")
    parser.add_argument("--covar-name", nargs="+", metavar="NAME", help="default: all")
    parser.add_argument("--out", required=True, metavar="STEM", help="writes STEM.TRAIT.tsv")
    parser.add_argument("--threads", type=int, metavar="N", help="default: one per core")


def scan_files(options: argparse.Namespace) -> str:
    """Nothing is written until every trait has been scanned. Returns a line for each."""
    if not (folder := Path(f"{options.out}.tsv").parent).is_dir():
        raise ValueError(f"--out names the folder {folder}, which does not exist. Make it.")
    X = open_plink(options.bfile)
    if options.pheno is None:
        sheet = read_fam(Path(f"{stem_of(options.bfile[0])}.fam"))
    else:
        sheet = read_sheet(options.pheno, "PHENO")
    sheet = sheet.chosen(options.pheno_name)
    places = sheet.places(X)
    Y = np.column_stack([sheet.trait(k)[places] for k in range(len(sheet.names))])
    covariates = _covariates(options, X)
    rows = nonzeros(places >= 0)
    if 2 * len(rows) < len(places):  # Otherwise it is quicker to read all, and give some no weight.
        X, Y = cast(TableView, X[rows]), Y[rows]
        covariates = {name: values[rows] for name, values in covariates.items()}
    try:
        scans = associate(X, dict(zip(sheet.names, Y.T)), covariates, n_threads=options.threads)
    except TraitError as error:
        raise ValueError(
            f"{options.covar if error.is_covariate else sheet.path}: {error}"
        ) from None
    lines = [_write(scan, options.out, len(places)) for scan in cast(list[Association], scans)]
    if len(others := np.delete(sheet.numbers, places[places >= 0])):
        lines.append(f"Lines of {sheet.path} with no sample in the fileset: {name_some(others)}")
    return "\n".join(lines)


def _covariates(options: argparse.Namespace, X: TableView) -> dict[str, Labels]:
    if options.covar is None:
        if options.covar_name:
            raise ValueError("--covar-name needs --covar.")
        return {}
    sheet = read_sheet(options.covar, "COVAR").chosen(options.covar_name)
    places = sheet.places(X)
    return {name: sheet.column(k, True)[places] for k, name in enumerate(sheet.names)}


def _write(scan: Association, out: str, n_samples: int) -> str:
    scan.write(path := f"{out}.{quote(str(scan.name), safe='')}.tsv")
    kind = "log odds" if scan.is_binary else "the trait's units"
    return (
        f"{path}: {scan.n_samples:,} of {n_samples:,} samples, effects in {kind}, heritability "
        f"{scan.heritability:.2f}, {len(scan.credible_sets())} credible sets"
    )
