"""Worker processes that end with the program that started them."""

import os
import threading
import time
from functools import cache

_SECONDS = 1.0  # Between looks. joblib's own workers wait five minutes for more work.


@cache
def end_with(parent: int) -> None:
    """Exit when ``parent`` does, if it is this process's parent and not itself or remote."""
    if os.getppid() == parent:
        threading.Thread(target=_watch, args=(parent,), daemon=True).start()


def _watch(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(_SECONDS)
    os._exit(1)
