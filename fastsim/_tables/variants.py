"""What each column is, and where a model's columns are in a new table."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._support.checks import name_some
from .._support.types import Floats, Ints, Labels, Mask

_UNKNOWN = "0", "."  # PLINK's two marks for an allele that no sample has.
N_COPIES = 2  # Of a chromosome.


class Variants(NamedTuple):
    """The columns' ids, positions and alleles. A column that is not a variant has only an id."""

    ids: Labels  # They may repeat.
    chromosomes: Labels
    positions: Labels
    counted: Labels  # The allele whose copies are counted,
    other: Labels  # and the other.

    @classmethod
    def of_names(cls, names: Sequence[str] | Labels) -> "Variants":
        blank = np.full(len(names), "", object)
        return cls(np.array(names, object), blank, np.zeros(len(names), np.int64), blank, blank)

    @classmethod
    def side_by_side(cls, parts: Sequence["Variants"]) -> "Variants":
        return cls(*map(np.concatenate, zip(*parts)))

    def on(self, columns: Ints) -> "Variants":
        return Variants(*(field[columns] for field in self))

    def names(self) -> Labels:
        """The ids. Any that repeat get their alleles, and then a number if they still do."""
        names = self.ids.copy()
        if len(set(names)) == len(names):
            return names
        counts, seen = Counter(names), Counter[str]()
        for j, name in enumerate(self.ids):
            if counts[name] > 1 and self.counted[j]:
                names[j] = ":".join((name, *sorted((self.counted[j], self.other[j]))))
            seen[own := names[j]] += 1
            if seen[own] > 1:
                names[j] = f"{own}#{seen[own]}"
        return names


class Match(NamedTuple):
    """Where some of a model's columns are in a new table."""

    columns: Ints
    places: Ints
    is_swapped: Mask  # Whether the table counts the other allele.
    width: int
    absent: Ints = np.arange(0)  # The model's variants that the table lacks.

    def coefs(self, coefs: Floats) -> tuple[Floats, Floats]:
        """The coefficients on the table's columns, and the constant to add to each index."""
        own = coefs[:, self.columns]
        out = np.zeros((len(coefs), self.width))
        np.add.at(out.T, self.places, np.where(self.is_swapped, -own, own).T)
        return out, N_COPIES * own @ self.is_swapped

    def means(self, means: Floats) -> Floats:
        own, out = means[self.columns], np.zeros(self.width)
        out[self.places] = np.where(self.is_swapped, N_COPIES - own, own)
        return out


def match(fitted: Variants, used: Ints, new: Variants, may_lack: bool) -> Match:
    """Match the fitted variants to a new table's, by id and alleles, and then by position.

    Only the ``used`` columns must be there; or if it ``may_lack`` variants, only one of those.
    """
    if all(map(np.array_equal, fitted, new)):
        return Match(used, used, np.zeros(len(used), bool), len(new.ids))
    by_id: dict[str, list[int]] = defaultdict(list)
    for place, name in enumerate(new.ids):
        by_id[name].append(place)
    counts = Counter(fitted.ids)
    found = [
        _find(fitted, j, new, by_id[name], counts[name] > 1)
        for j, name in zip(used.tolist(), fitted.ids[used])
    ]
    is_absent = np.array([each is None for each in found], bool)
    is_variant = fitted.counted[used] != ""
    is_needed = ~is_variant | (not may_lack or is_absent[is_variant].all())
    if lacking := fitted.ids[used[is_absent & is_needed]].tolist():
        raise ValueError(
            f"X lacks {len(lacking):,} of the columns that the model uses: "
            f"{name_some(list(map(repr, lacking)))}. Add them, or fit on those that both have. "
            'With missing="mean", some variants may be absent.'
        )
    absent, used = used[is_absent], used[~is_absent]
    places, is_swapped = np.array([each for each in found if each], np.intp).reshape(-1, 2).T
    return Match(used, places, is_swapped > 0, len(new.ids), absent)


def _agree(ours: tuple[str, str], theirs: tuple[str, str]) -> bool:
    """A variant that no sample was called for has no alleles, and contradicts none."""
    known = [(a, b) for a, b in zip(ours, theirs) if a not in _UNKNOWN and b not in _UNKNOWN]
    is_uncalled = set(theirs) <= set(_UNKNOWN)
    return is_uncalled or (bool(known) and all(a.upper() == b.upper() for a, b in known))


def _find(
    fitted: Variants, j: int, new: Variants, places: list[int], shares_id: bool
) -> tuple[int, bool] | None:
    """Its place among those with its id, and whether its alleles are swapped; or None."""
    alleles = fitted.counted[j], fitted.other[j]
    theirs = {place: (new.counted[place], new.other[place]) for place in places}
    same = [k for k, own in theirs.items() if "" in (alleles[0], own[0]) or _agree(alleles, own)]
    swapped = [k for k, own in theirs.items() if _agree(alleles, own[::-1])]
    if places and not (same or swapped):
        raise ValueError(
            f"Variant {fitted.ids[j]!r} has the alleles {'/'.join(theirs[places[-1]])} in X, and "
            f"had {'/'.join(alleles)} in the fit. Put both filesets on one strand and reference."
        )
    if _may_be_mistaken(fitted, j, shares_id):
        swapped = []
    found = dict.fromkeys(swapped, True) | dict.fromkeys(same, False)
    return _only(found, new, fitted.positions[j], fitted.ids[j]) if found else None


def _may_be_mistaken(fitted: Variants, j: int, shares_id: bool) -> bool:
    """Whether a swap is unsafe: an insertion swapped is a deletion, so it needs its own id."""
    is_unnamed = fitted.ids[j] == f"{fitted.chromosomes[j]}:{fitted.positions[j]}"
    return len(fitted.counted[j]) != len(fitted.other[j]) and (shares_id or is_unnamed)


def _only(found: dict[int, bool], new: Variants, position: int, name: str) -> tuple[int, bool]:
    kept = [each for each in found.items() if len(found) == 1 or new.positions[each[0]] == position]
    if len(kept) != 1:
        raise ValueError(
            f"X has several columns that could be the model's {name!r}. Keep one of them."
        )
    return kept[0]
