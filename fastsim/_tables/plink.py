"""A fileset of PLINK 1: the genotypes in .bed, the samples in .fam and the variants in .bim.

bed-reader cannot read the last two for us. It needs tabs in the .bim, cuts an id at "#", and gives
every field the room of the longest allele.
"""

import os
import zlib
from pathlib import Path

import numpy as np

from .._support.types import Labels
from ..kernels.packed import PER_BYTE
from .text import split_lines
from .variants import Variants

_MAGIC, _BY_VARIANT, _BY_SAMPLE = b"\x6c\x1b", b"\x01", b"\x00"
HEADER_BYTES = 3
_SUFFIXES = ".bed", ".bim", ".fam"
_OF_PLINK_2 = ".pgen", ".pvar", ".psam"
_TO_CONVERT = {
    "vcf": "--vcf FILE",
    "bcf": "--bcf FILE",
    "bgen": "--bgen FILE ref-first --sample NAME.sample",
}
_N_FIELDS = 6
_N_PROBED = 100  # Variants. Some of so many differ in any real sample.
_TO_BED = "Convert it: plink2 --pfile NAME --make-bed --out NAME"


class _LackingFileError(FileNotFoundError, ValueError):
    """Bad input, and caught as either kind."""


class Fileset:
    """A PLINK fileset with memory-mapped genotypes. It is pickled as its path."""

    def __init__(self, path: str | os.PathLike[str], digest: int | None = None) -> None:
        """A ``digest`` is that of an earlier opening, which the files must still have."""
        self.stem = stem_of(path)
        bed, bim, fam = _companions(self.stem)
        _check_header(bed)
        texts = fam.read_bytes(), bim.read_bytes()
        self.digest = zlib.crc32(b"".join(texts))
        if digest not in (None, self.digest):
            raise ValueError(f"{fam} or {bim} has changed since it was opened. Open it again.")
        self.family_ids, self.sample_ids, *_ = _fields(fam, texts[0])
        self.variants = _variants(bim, _fields(bim, texts[1]))
        self.shape = n, p = len(self.sample_ids), len(self.variants.ids)
        self.stride = -(-n // PER_BYTE)
        if (size := bed.stat().st_size) != (wanted := HEADER_BYTES + p * self.stride):
            raise ValueError(
                f"{bed} has {size:,} bytes, but the {n:,} samples of {fam.name} and the {p:,} "
                f"variants of {bim.name} need {wanted:,}. It is cut short, or they are of "
                "another study."
            )
        self.bits = np.asarray(np.memmap(bed, np.uint8, "r"))
        self._check_padding(bed, fam)

    def _check_padding(self, bed: Path, fam: Path) -> None:
        """A .fam that lacks up to three lines may still give the right size."""
        if used := self.shape[0] % PER_BYTE:
            lasts = self.bits[HEADER_BYTES + self.stride - 1 :: self.stride][:_N_PROBED]
            if np.ptp(lasts >> 2 * used):
                raise ValueError(
                    f"{bed} holds more samples than the {self.shape[0]:,} of {fam.name}. Restore "
                    "that file's lines. To leave samples out, take X[rows]."
                )

    def __reduce__(self) -> tuple[type, tuple[str, int]]:
        return Fileset, (f"{self.stem}.bed", self.digest)


def stem_of(given: str | os.PathLike[str]) -> Path:
    path = Path(given).expanduser().absolute()
    if (ending := path.name.removesuffix(".gz").rpartition(".")[2]) in _TO_CONVERT:
        raise ValueError(
            f"{path} is a .{ending} file, which is not read. Convert it: plink2 "
            f"{_TO_CONVERT[ending]} --make-bed --out NAME"
        )
    if path.suffix in _OF_PLINK_2:
        raise ValueError(f"{path} is of PLINK 2's .pgen format, which is not read. {_TO_BED}")
    return path.with_suffix("") if path.suffix in _SUFFIXES else path


def _companions(stem: Path) -> list[Path]:
    paths = [Path(f"{stem}{suffix}") for suffix in _SUFFIXES]
    for ending in () if paths[0].exists() else ("pgen", "vcf.gz", *_TO_CONVERT):
        if (other := Path(f"{stem}.{ending}")).exists():
            stem_of(other)
    for path in paths:
        if not path.is_file():
            raise _LackingFileError(
                f"{path} is missing. A fileset is a .bed, a .bim and a .fam of one name, none of "
                "them compressed."
            )
    return paths


def _check_header(bed: Path) -> None:
    with bed.open("rb") as file:
        magic, layout = file.read(len(_MAGIC)), file.read(1)
    if magic != _MAGIC or not layout:
        raise ValueError(
            f"{bed} does not begin with the magic bytes 6c 1b of PLINK's genotypes. It may be "
            "compressed, or a BED file of regions. Write it with plink --make-bed."
        )
    if layout == _BY_SAMPLE:
        raise ValueError(
            f"{bed} has the old sample-major layout. Write it again with plink --make-bed."
        )
    if layout != _BY_VARIANT:
        raise ValueError(f"{bed} holds PLINK 2's .pgen format, which is not read. {_TO_BED}")


def _fields(path: Path, text: bytes) -> list[Labels]:
    """Its six columns. A line of headings is skipped, and a .bim may lack its centimorgans."""
    lines = split_lines(path, text)
    if lines[0][1][0].upper().lstrip("#") in ("FID", "CHR", "CHROM") and len(lines) > 1:
        del lines[0]
    columns = [np.array(column, object) for column in zip(*(fields for _, fields in lines))]
    if path.suffix == ".bim" and len(columns) == _N_FIELDS - 1:
        columns.insert(2, columns[2])
    if len(columns) < _N_FIELDS:
        raise ValueError(
            f"Line {lines[0][0]} of {path} has {len(columns)} fields. Each needs {_N_FIELDS}, with "
            "tabs or spaces between them."
        )
    return columns[:_N_FIELDS]


def _variants(bim: Path, fields: list[Labels]) -> Variants:
    """The variants of a .bim file. One named "." is named by chromosome and position."""
    chromosomes, ids, _, places, counted, other = fields
    try:
        positions = places.astype(np.float64).astype(np.int64)  # R writes 1e+05.
    except ValueError as error:
        raise ValueError(f"The fourth field of {bim} must be a position: {error}.") from error
    for j in np.flatnonzero(ids == "."):
        ids[j] = f"{chromosomes[j]}:{positions[j]}"
    return Variants(ids, chromosomes, positions, counted, other)
