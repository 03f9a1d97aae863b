"""Store today's fits as the golden ones: ``make golden``."""

import numpy as np

from tests.golden.cases import CASES, STORE, fit

arrays = {}
for name, case in CASES.items():
    for result, values in fit(case).items():
        arrays[f"{name}: {result}"] = values
np.savez_compressed(STORE, **arrays)
print(f"Stored {len(CASES)} fits in {STORE.name}.")
