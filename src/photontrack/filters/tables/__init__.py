"""Any PSF as tables that kernels can read: its density, and its share in a field."""

from photontrack.filters.tables.density import PSFTable, density_at
from photontrack.filters.tables.layers import Axis
from photontrack.filters.tables.share import ShareTable, share_at

# `_cache` does not follow relative imports, so no kernel is compiled anew when these change.
from .making.densities import psf_table, tabulate
from .making.shares import share_table, tabulate_share

__all__ = [
    "Axis",
    "PSFTable",
    "ShareTable",
    "density_at",
    "psf_table",
    "share_at",
    "share_table",
    "tabulate",
    "tabulate_share",
]
