"""Optional dependencies."""

import importlib
from types import ModuleType


def require(module: str, extra: str) -> ModuleType:
    """Import a module, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f'This needs {module}, from the "{extra}" extra. In a clone of fastsim, run: '
            f'pip install ".[{extra}]"'
        ) from error
