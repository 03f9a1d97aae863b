"""The result of a scan."""

from pathlib import Path

import numpy as np
from scipy import special

from .._claims import intervals
from .._claims.stats import Members
from .._support.checks import check_number
from .._support.files import PathLike, as_field, write_whole
from .._support.types import Ints, Labels
from ..estimators.inference import warn_if_unmixed
from ..estimators.summary import ROWS_SHOWN, Table, printable
from ..kernels.rounding import LEAST_P
from .traits import Trait

_FORMATS = {"effect": ".4g", "error": ".4g", "z": ".1f", "pvalue": ".2g"}
_HEADS = {  # As PLINK's --clump and LD-score regression know them.
    "chromosome": "CHR",
    "column": "SNP",
    "position": "BP",
    "allele": "A1",
    "other_allele": "A2",
    "frequency": "FRQ",
    "n": "N",
    "effect": "BETA",
    "error": "SE",
    "pvalue": "P",
    "set": "SET",
}


class Association(Table):
    """Each variant's test, in the order of X. It prints the strongest.

    A variant that does not vary beside the covariates has no effect, an infinite error and p = 1.

    Attributes
    ----------
    heritability : float
        The share of the variance, beside the covariates, that the variants explain. For cases and
        controls it is on the observed scale.
    n_samples : int
    is_binary : bool
        Whether the trait had two values, so that the effects are log odds.
    name : the trait's, or None
    """

    def __init__(
        self,
        fields: dict[str, Labels],
        loci: list[tuple[Members, float]],
        trait: Trait,
        heritability: float,
    ) -> None:
        self.name, self.is_binary = trait.name, trait.chances is not None
        self.n_samples, self.heritability = trait.space.n_rows, heritability
        tails = special.stdtr(
            np.inf if self.is_binary else trait.space.df - 1, -np.abs(fields["z"])
        )
        super().__init__(fields | {"pvalue": np.maximum(2 * tails, LEAST_P)})
        self._members = np.array(Members.side_by_side([members for members, _ in loci]))
        self._gap = max(gap for _, gap in loci)

    def credible_sets(self, level: float = 0.95) -> list[Ints]:
        """Sets of linked variants, each of which holds a cause with that probability.

        They are sought on the chromosomes where a variant passes Bonferroni's bound.
        """
        level = check_number("level", level, 0, 1)
        warn_if_unmixed(self._gap, 3)
        return intervals.credible_sets(Members(*self._members), level)

    def write(self, path: PathLike) -> None:
        """As text with tabs: CHR, SNP, BP, A1, A2, FRQ, N, BETA, SE, P and SET.

        BETA and FRQ are those of A1, and SET numbers the 95% credible sets from one. A variant with
        no test has NA. An X that is no fileset has no BP, A1, A2 or FRQ.
        """
        sets = np.full(len(self), "NA", object)
        for number, members in enumerate(self.credible_sets(), 1):
            sets[members] = str(number)
        is_tested = np.isfinite(self["error"])
        fields = self._fields | {"n": np.full(len(self), self.n_samples), "set": sets}
        columns = {}
        for name in (name for name in _HEADS if name in fields):
            values = fields[name].tolist()
            if name in _FORMATS:
                values = [f"{x:.6g}" if ok else "NA" for x, ok in zip(values, is_tested)]
            elif name == "frequency":
                values = [f"{x:.6g}" for x in values]
            else:
                values = list(map(as_field, values))
            columns[_HEADS[name]] = values
        lines = map("\t".join, [tuple(columns), *zip(*columns.values())])
        write_whole(Path(path), "".join(f"{line}\n" for line in lines).encode())

    def _cells(self) -> list[list[str]]:
        names = [
            name for name in ("column", "chromosome", "position", "allele") if name in self.keys()
        ]
        rows = [
            [
                *(printable(self[name][k]) for name in names),
                *(format(self[name][k], form) for name, form in _FORMATS.items()),
            ]
            for k in np.argsort(-np.abs(self["z"]), kind="stable")[:ROWS_SHOWN]
        ]
        return [[*names, *_FORMATS], *rows]

    def _caption(self) -> str:
        return (
            f"The strongest {min(len(self), ROWS_SHOWN)} of {len(self):,} variants, in "
            f"{self.n_samples:,} samples. The heritability is {self.heritability:.2f}"
        )
