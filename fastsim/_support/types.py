"""Type aliases shared by the package."""

from typing import Any, TypeAlias

Array: TypeAlias = Any
"""A NumPy array. NumPy's own generics say too little about shapes to be worth their noise."""
