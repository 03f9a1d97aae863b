"""Pictures of fitted models. Each function draws on matplotlib axes, and returns them.

A model of more than two classes gets a panel for each class, inside those axes.
"""

from ._claims import effects, inclusion
from ._genome import manhattan
from ._link import link
from ._paths import coefficient_path, held_out_loss, spectrum
from ._study import qq

__all__ = [
    "coefficient_path",
    "effects",
    "held_out_loss",
    "inclusion",
    "link",
    "manhattan",
    "qq",
    "spectrum",
]
