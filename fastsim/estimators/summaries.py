"""A fit from summary statistics: its checks, its attributes and its warnings."""

import warnings
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from .._data.frames import column_names
from .._fit.summaries.blocks import Block, as_blocks, as_matrices
from .._fit.summaries.fit import fit_summaries
from .._support.checks import as_finite_array, check_number, name_some
from .._support.parallel import threads
from .._support.types import Labels
from ..exceptions import DataWarning
from .base import SingleIndexModel, parameter_defaults

_HONOURED = "missing", "n_threads", "random_state", "verbose"
_NOTABLE = 0.01  # A smaller mismatch comes from rounding, and barely changes probabilities.


def fit_summary(
    model: SingleIndexModel,
    z: ArrayLike,
    correlations: ArrayLike | Iterable[ArrayLike],
    n: float,
    same_rows: bool,
) -> None:
    _check_settings(model)
    n, matrices = check_number("n", n, 3), as_matrices(correlations)
    names = _names(z, matrices)
    values, is_linear = as_finite_array("z", z), model.link is not None
    with threads(model.n_threads):
        blocks = as_blocks(values, matrices, n, same_rows)
        found, evidence = fit_summaries(values, blocks, is_linear)
    fitted = model._twin()
    fitted._name_columns(values[None])
    if names is not None:
        fitted.feature_names_in_ = names
    fitted._adopt(
        values.shape, found, {"_means": None, "_is_linear": is_linear, "_has_offset": False}
    )
    fitted._evidence = evidence
    model.__dict__ = fitted.__dict__
    for message in _mismatches(blocks, np.arange(len(values)) if names is None else names):
        warnings.warn(message, DataWarning, stacklevel=3)


def _check_settings(model: SingleIndexModel) -> None:
    for name, default in parameter_defaults(type(model).__init__).items():
        value = getattr(model, name)
        is_default = type(value) is type(default) and value == default
        if not (is_default or name in _HONOURED or (name, value) == ("link", "linear")):
            raise ValueError(f"fit_summary cannot honour {name}. Leave it at its default.")


def _names(z: ArrayLike, matrices: list[ArrayLike]) -> Labels | None:
    """The column names of z or of the correlations, which must agree."""
    found = [list(getattr(z, "keys", list)())]
    found.append([name for each in matrices for name in column_names(each) or ()])
    found = [each for each in found if each and all(isinstance(name, str) for name in each)]
    if len(found) > 1 and found[0] != found[1]:
        raise ValueError(
            "z and the correlations name other columns, or have them in another order. Pass "
            "z[correlations.columns]."
        )
    return np.array(found[0], object) if found and len(found[0]) == np.size(z) else None


def _mismatches(blocks: list[Block], names: Labels) -> list[str]:
    messages = []
    if len(discordant := np.concatenate([block.discordant for block in blocks])):
        messages.append(
            f"Left out {len(discordant):,} of the columns ({name_some(names[discordant])}): the "
            "correlations contradict the signs of their z. Check that both count the same allele. "
            "If they are from the same rows, pass same_rows=True."
        )
    sizes = [max(each.mismatch.share, each.mismatch.dispersion - 1) for each in blocks]
    if max(sizes) > _NOTABLE:
        worst = blocks[int(np.argmax(sizes))].mismatch
        messages.append(
            f"The correlations disagree with z, as those of another panel do. They were shrunk by "
            f"up to {worst.share:.1%}, and the noise raised up to {worst.dispersion:.1f} times. "
            "Sets beside a strong one may still be false: use the study's own correlations."
        )
    return messages
