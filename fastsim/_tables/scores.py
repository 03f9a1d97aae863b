"""A model's weights, as ``plink --score`` takes them."""

from collections import Counter
from pathlib import Path

from .._support.checks import name_some
from .._support.files import PathLike, write_whole
from .._support.ranking import nonzeros
from .._support.types import Floats
from .variants import Variants


def write_scores(path: PathLike, variants: Variants, weights: Floats) -> None:
    """The id, the counted allele and the weight of each variant that has one."""
    used = nonzeros(weights * (variants.counted != ""))
    if not len(used):
        raise ValueError("The model gives no variant an effect, so there is no score to write.")
    counts = Counter(variants.ids)
    if repeated := sorted({repr(name) for name in variants.ids[used] if counts[name] > 1}):
        raise ValueError(
            f"PLINK could not tell apart the variants named {name_some(repeated)}. Rename them, as "
            "with plink2 --set-all-var-ids, and fit again."
        )
    lines = (f"{variants.ids[j]}\t{variants.counted[j]}\t{weights[j]:.9g}\n" for j in used)
    write_whole(Path(path), "".join(lines).encode())
