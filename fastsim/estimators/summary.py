"""Result tables, such as that of the columns' effects, for a terminal, a notebook or pandas."""

import html
import importlib
from typing import Any

from .._support.types import Labels

ROWS_SHOWN = 20  # About a screen.
UNITS = {"unit": "unit", "sd": "standard deviation"}
_NAMES = "column", "class", "output", "chromosome", "position", "allele"
_FORMATS = {
    "effect": ".4g",
    "effect_low": ".4g",
    "effect_high": ".4g",
    "z": ".1f",
    "pvalue": ".2g",
    "inclusion": ".3f",
}


class Table:
    """A table of equal-length fields that prints its first rows. The first field names the rows."""

    def __init__(self, fields: dict[str, Labels]) -> None:
        self._fields = fields

    def keys(self) -> list[str]:
        return list(self._fields)

    def __getitem__(self, name: str) -> Labels:
        return self._fields[name]

    def __len__(self) -> int:
        return len(self[self.keys()[0]])

    def to_frame(self) -> Any:
        """All rows as a pandas frame, with their names or positions as its index."""
        return importlib.import_module("pandas").DataFrame(self._fields).set_index(self.keys()[0])

    def _cells(self) -> list[list[str]]:
        """The header, and then the rows that are shown."""
        raise NotImplementedError

    def _caption(self) -> str:
        raise NotImplementedError

    def __repr__(self) -> str:
        cells = self._cells()
        first, *widths = (max(map(len, column)) for column in zip(*cells))
        lines = [
            "  ".join([name.ljust(first), *map(str.rjust, rest, widths)]).rstrip()
            for name, *rest in cells
        ]
        return "\n".join([self._caption(), *lines])

    def _repr_html_(self) -> str:
        head, *body = ([html.escape(cell) for cell in row] for row in self._cells())
        rows = "".join(f"<tr><td>{'</td><td>'.join(row)}</td></tr>" for row in body)
        # The classes keep a notebook from reading a name between dollar signs as mathematics.
        return (
            f'<table class="tex2jax_ignore mathjax_ignore"><caption>{self._caption()}</caption>'
            f"<thead><tr><th>{'</th><th>'.join(head)}</th></tr></thead><tbody>{rows}</tbody></table>"
        )


class Summary(Table):
    """Every column's effect, the strongest first. ``summary["pvalue"]`` is one field of them all.

    It prints ``column``, ``effect``, ``effect_low``, ``effect_high``, ``z``, ``pvalue``,
    ``inclusion`` and ``set``, which is a position in ``credible_sets`` or -1. The fields ``coef``,
    ``low`` and ``high`` describe the unit-norm direction.
    """

    def __init__(self, fields: dict[str, Labels], level: float, per: str) -> None:
        super().__init__(fields)
        self.level, self.per = level, per

    def _cells(self) -> list[list[str]]:
        names = [name for name in _NAMES if name in self.keys()]
        rows = [
            [
                *(printable(self[name][k]) for name in names),
                *(format(self[name][k], form) for name, form in _FORMATS.items()),
                str(self["set"][k]) if self["set"][k] >= 0 else "",
            ]
            for k in range(min(len(self), ROWS_SHOWN))
        ]
        return [[*names, *_FORMATS, "set"], *rows]

    def _caption(self) -> str:
        shown = min(len(self), ROWS_SHOWN)
        kinds = {"class": "a class", "output": "an output"}
        pairs = (f"pairs of a column and {kinds[name]}" for name in self.keys() if name in kinds)
        what = next(pairs, "columns")
        return (
            f"The strongest {shown} of {len(self):,} {what}: effects of one {UNITS[self.per]}, "
            f"with {100 * self.level:g}% intervals and sets"
        )


def printable(name: object) -> str:
    """A name with its control characters escaped, so that a terminal does not act on them."""
    return "".join(each if each.isprintable() else repr(each)[1:-1] for each in str(name))
