"""What the pictures share."""

import inspect
import math
from collections.abc import Callable
from functools import wraps
from typing import TYPE_CHECKING, ParamSpec

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._support.extras import require
from .._support.types import Floats
from ..estimators.base import SingleIndexModel
from ..estimators.summary import printable
from ..kernels.rounding import LEAST_P

if TYPE_CHECKING:  # matplotlib is optional.
    from matplotlib.axes import Axes


P = ParamSpec("P")

CONDITIONAL = ", conditional on other columns"
_MARGIN, _FILLED = 0.14, 0.77  # Of a panel's cell: about what matplotlib leaves around its axes.


def axes_for(model: SingleIndexModel, ax: "Axes | None") -> "Axes":
    check_is_fitted(model)
    return given_or_new(ax)


def given_or_new(ax: "Axes | None") -> "Axes":
    return require("matplotlib.pyplot", "plot").subplots()[1] if ax is None else ax


def minus_log(pvalues: Floats) -> Floats:
    return -np.log10(np.maximum(pvalues, LEAST_P))


def class_panels(model: SingleIndexModel, ax: "Axes | None") -> tuple["Axes", list["Axes"]]:
    """The whole, and a titled panel in it for each class."""
    count = len(model._part_labels)
    across = math.ceil(math.sqrt(count))
    down = math.ceil(count / across)
    if ax is None:
        pyplot = require("matplotlib.pyplot", "plot")
        width, height = pyplot.rcParams["figure.figsize"]
        ax = pyplot.figure(figsize=(across * width, down * height)).add_axes((0, 0, 1, 1))
    ax.set_axis_off()
    panels = []
    for number, label in enumerate(model._part_labels):
        row, column = divmod(number, across)
        corner = (column + _MARGIN) / across, (down - 1 - row + _MARGIN) / down
        panel = ax.inset_axes((*corner, _FILLED / across, _FILLED / down))
        panel.set_title(printable(label), loc="left", parse_math=False)
        panels.append(panel)
    return ax, panels


def panel_for_each_class(draw: Callable[P, "Axes"]) -> Callable[P, "Axes"]:
    """For a function of a model and its axes."""

    @wraps(draw)
    def on_panels(*arguments: P.args, **options: P.kwargs) -> "Axes":
        given = inspect.signature(draw).bind(*arguments, **options)
        name, model = next(iter(given.arguments.items()))
        if not (parts := getattr(model, "_by_class", None)):
            return draw(*arguments, **options)
        ax, panels = class_panels(model, given.arguments.get("ax"))
        for part, panel in zip(parts, panels):
            given.arguments.update({name: part}, ax=panel)
            draw(*given.args, **given.kwargs)
        return ax

    return on_panels
