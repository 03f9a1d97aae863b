"""The two ways to make a view."""

import os
from collections import Counter
from collections.abc import Iterable

import numpy as np

from .._data import as_data
from .._data.frames import check_names
from .._support.types import Samples
from .ids import Ids, ids_in_index, may_be_positions, places_of
from .parts import Genotypes, Other, Part, Places
from .plink import Fileset
from .view import TableView

Path = str | os.PathLike[str]


def open_plink(path: Path | Iterable[Path]) -> TableView:
    """The genotypes of a PLINK fileset, as an X that stays in its file.

    Each entry counts the first allele of the .bim file. A missing call is NaN, and so follows the
    estimator's ``missing``. A model finds its variants in a new fileset by name and allele.

    Parameters
    ----------
    path : path, or list of paths
        The .bed file, with or without that suffix. Several filesets, as one for each chromosome,
        are one table. Its rows are the samples of the first.

    Returns
    -------
    view
        ``X[rows, columns]`` is a view too, and ``np.asarray(X)`` reads it. It has ``shape``,
        ``columns``, ``chromosomes``, ``positions``, ``alleles``, ``sample_ids`` and ``family_ids``.
        It is pickled as its path.

    Examples
    --------
    >>> import pathlib, tempfile, numpy as np, fastsim
    >>> stem = pathlib.Path(tempfile.mkdtemp()) / "tiny"
    >>> _ = stem.with_suffix(".fam").write_text("f ann 0 0 2 -9\\nf bob 0 0 1 -9\\n")
    >>> _ = stem.with_suffix(".bim").write_text("1 rs7 0 1200 A G\\n")
    >>> _ = stem.with_suffix(".bed").write_bytes(bytes([0x6C, 0x1B, 1, 0b1000]))
    >>> X = fastsim.open_plink(stem)
    >>> X.sample_ids.tolist(), X[:, "rs7"]
    (['ann', 'bob'], array([2., 1.]))
    """
    paths = [path] if isinstance(path, str | os.PathLike) else list(path)
    if not paths:
        raise ValueError("There are no paths. If a pattern gave them, it matches no file.")
    filesets = [Fileset(each) for each in paths]
    ((stem, count),) = Counter(each.stem for each in filesets).most_common(1)
    if count > 1:
        raise ValueError(f"The fileset {stem} is named {count} times. Pass only the .bed files.")
    whole = [Genotypes(each, range(each.shape[0]), _included(each)) for each in filesets]
    return TableView([_matched(part, whole[0].ids(), str(part.fileset.stem)) for part in whole])


def _included(fileset: Fileset) -> Places:
    """PLINK leaves out a variant at a negative position."""
    is_in = fileset.variants.positions >= 0
    return range(len(is_in)) if is_in.all() else np.flatnonzero(is_in)


def join_columns(*tables: Samples) -> TableView:
    """Tables side by side, as one X, with no copy.

    Parameters
    ----------
    *tables : any kinds of X, or series
        The rows are the samples of the first fileset among them. Other filesets, and frames of
        pandas whose index holds ids, are matched to those, and may have more. With no fileset,
        the first such frame sets the rows. Any other table is taken in its own order.

    Returns
    -------
    view
        As from `open_plink`. Columns keep their names, and any with none are x0, x1 and so on.

    Examples
    --------
    >>> import numpy as np, pandas as pd, fastsim
    >>> rng = np.random.default_rng(0)
    >>> people = pd.DataFrame({"age": rng.uniform(20, 80, 200)})
    >>> genes = rng.standard_normal((200, 900))
    >>> X = fastsim.join_columns(people, genes)
    >>> model = fastsim.SparseSIM(always_keep=["age"]).fit(X, people.age / 20 + genes[:, 4])
    >>> X.columns[model.support_].tolist()
    ['age', 'x4']
    """
    if not tables:
        raise ValueError("join_columns needs at least one table.")
    numbered = [(number, part) for number, X in enumerate(tables, 1) for part in _parts_of(X)]
    ids = _leading_ids([part for _, part in numbered])
    parts = [_matched(part, ids, f"Table {number}") for number, part in numbered]
    n = parts[0].shape[0]
    for (number, _), part in zip(numbered, parts):
        if part.shape[0] != n:
            raise ValueError(
                f"Table {number} has {part.shape[0]:,} rows, and table 1 has {n:,}. "
                "Give them the same rows, or frames the samples' ids as their index."
            )
    _check_distinct(view := TableView(parts))
    return view


def _parts_of(X: Samples) -> list[Part]:
    if isinstance(X, TableView):
        return X._parts
    if hasattr(X, "to_frame") and len(X.shape) == 1:
        X = X.to_frame()
    elif not hasattr(X, "shape"):
        X = np.asarray(X)
    check_names(X)
    as_data(X, 2)  # It refuses now what a fit would.
    return [Other(X)]


def _leading_ids(parts: list[Part]) -> Ids | None:
    of_filesets = (part.ids() for part in parts if isinstance(part, Genotypes))
    of_frames = (ids_in_index(part.X) for part in parts if isinstance(part, Other))
    return next(of_filesets, None) or next(filter(None, of_frames), None)


def _matched(part: Part, wanted: Ids | None, what: str) -> Part:
    given = part.ids() if isinstance(part, Genotypes) else ids_in_index(part.X)
    if wanted is None or given is None:
        return part
    if isinstance(part, Other) and may_be_positions(part.X, wanted):
        return part
    places = places_of(wanted, given, what)
    return part if places is None else part.taken(places, range(part.shape[1]))


def _check_distinct(view: TableView) -> None:
    """Variants may share an id, as their alleles tell them apart."""
    if (variants := view._variants) is None:
        return
    counts = Counter(variants.ids)
    for name in (name for name in variants.ids[variants.counted == ""] if counts[name] > 1):
        raise ValueError(f"Several tables have a column named {name!r}. Rename or drop one.")
