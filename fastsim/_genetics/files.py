"""PLINK's files of traits and covariates: the samples' ids, and then columns of values."""

import gzip
import math
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._support.checks import name_some
from .._support.types import Floats, Ints, Labels
from .._tables import TableView
from .._tables.ids import MISSING_CODE
from .._tables.text import Line, split_lines

_MISSING = "", "na", "nan", "n/a", "#n/a", ".", "none", "null"
_FAM_TRAIT = 5  # Its place among the fields.


class Sheet(NamedTuple):
    path: Path
    names: list[str]  # Of the columns of values.
    numbers: list[int]  # Of the lines,
    keys: list[tuple[str, ...]]  # their ids, with or without the family's,
    cells: list[list[str]]  # and their values.

    def places(self, X: TableView) -> Ints:
        """The position of each of X's samples among the lines, or -1."""
        assert X.sample_ids is not None and X.family_ids is not None
        ids = (X.family_ids, X.sample_ids)[-len(self.keys[0]) :]
        wanted, known = list(zip(*ids)), {key: place for place, key in enumerate(self.keys)}
        for key, count in Counter(wanted).items():
            if count > 1 and key in known:
                raise ValueError(
                    f"Line {self.numbers[known[key]]} of {self.path} has the id {' '.join(key)!r}, "
                    "which repeats in the .fam file. Give each sample its own FID and IID."
                )
        places = np.array([known.get(key, -1) for key in wanted])
        if places.max() < 0:
            raise ValueError(
                f"{self.path} shares no sample with the fileset. Line {self.numbers[0]} has the id "
                f"{' '.join(self.keys[0])!r}, and the .fam file begins with "
                f"{' '.join(wanted[0])!r}. Both FID and IID must match, with any leading zeros."
            )
        return places

    def chosen(self, names: list[str] | None) -> "Sheet":
        if names is None:
            return self
        names = list(dict.fromkeys(name for each in names for name in each.split(",") if name))
        for name in (name for name in names if name not in self.names):
            raise ValueError(f"{self.path} has no column {name!r}. It has {name_some(self.names)}.")
        places = [self.names.index(name) for name in names]
        return self._replace(names=names, cells=[[row[k] for k in places] for row in self.cells])

    def column(self, place: int, may_be_text: bool) -> Labels:
        """Numbers with NaN, or text with None. One more entry at the end is missing."""
        texts = [row[place] for row in self.cells]
        values = [_number(text) for text in texts]
        odd = [k for k, value in enumerate(values) if value is None]
        if not odd:
            return np.array([*values, math.nan])
        n_numbers = sum(value == value for value in values) - len(odd)
        has_digits = not texts[odd[0]].strip("+-0123456789.,% ")  # As 1,5 or 20% has.
        if may_be_text and n_numbers < len(odd) and not has_digits:
            levels = [None if value != value else text for text, value in zip(texts, values)]
            return np.array([*levels, None], object)
        raise ValueError(
            f"Line {self.numbers[odd[0]]} of {self.path} has {texts[odd[0]]!r} for "
            f"{self.names[place]}, which is no finite number. Use a decimal point, NA for a "
            "missing value, and 1 and 2 for controls and cases."
        )

    def trait(self, place: int) -> Floats:
        """A trait's values. If it is coded 1 for controls and 2 for cases, 0 is missing."""
        values = self.column(place, False)
        levels = set(values[~np.isnan(values)])
        return np.where(values == 0, np.nan, values) if {2} <= levels <= {0, 1, 2} else values


def _number(text: str) -> float | None:
    if text.lower() in _MISSING:
        return math.nan
    try:
        value = float(text)
    except ValueError:
        return None
    return math.nan if value == MISSING_CODE else value if math.isfinite(value) else None


def read_sheet(path: Path, prefix: str) -> Sheet:
    """Read a file. With no header, it has FID and IID, and its columns are prefix + number."""
    text = path.read_bytes()
    lines = split_lines(path, gzip.decompress(text) if path.suffix == ".gz" else text, True)
    heads, ids, lines = _heads(lines, prefix)
    others = [k for k, head in enumerate(heads) if k not in ids and head]
    if not (others and lines):
        raise ValueError(f"{path} has no values. Each line needs FID, IID and at least one.")
    ((name, count),) = Counter(heads[k] for k in others).most_common(1)
    if count > 1:
        raise ValueError(f"The first line of {path} names {name!r} {count} times. Rename one.")
    return _sheet(path, [heads[k] for k in others], lines, ids, others)


def _heads(lines: list[Line], prefix: str) -> tuple[list[str], list[int], list[Line]]:
    """The column names, the positions of the ids, and the lines of values."""
    heads = lines[0][1]
    known = [head.lstrip("#").upper() for head in heads]
    if "IID" not in known:
        return [f"{prefix}{k - 1}" for k in range(len(heads))], [0, 1], lines
    return heads, [known.index(name) for name in ("FID", "IID") if name in known], lines[1:]


def read_fam(path: Path) -> Sheet:
    """Read the trait in the sixth field of a .fam file."""
    lines = [line for line in split_lines(path, path.read_bytes()) if "IID" not in line[1][:2]]
    return _sheet(path, ["PHENO1"], lines, [0, 1], [_FAM_TRAIT])


def _sheet(
    path: Path, names: list[str], lines: list[Line], ids: list[int], others: list[int]
) -> Sheet:
    first_lines: dict[tuple[str, ...], int] = {}
    for number, fields in lines:
        key = tuple(fields[k] for k in ids)
        if first_lines.setdefault(key, number) != number:
            raise ValueError(
                f"Line {number} of {path} repeats the id {' '.join(key)!r} of line "
                f"{first_lines[key]}. Give each sample one line."
            )
    cells = [[fields[k] for k in others] for _, fields in lines]
    return Sheet(path, names, list(first_lines.values()), list(first_lines), cells)
