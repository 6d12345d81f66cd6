"""Users' tables of sites, customers, links and matrices, read and validated."""

from pipeline.tables.reading import read_table
from pipeline.tables.table import Table, TableOptions

__all__ = ["Table", "TableOptions", "read_table"]
