"""Views of PLINK files, and of tables side by side."""

from .opening import join_columns, open_plink
from .view import TableView

__all__ = ["TableView", "join_columns", "open_plink"]
