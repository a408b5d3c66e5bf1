"""Any image function as tables that kernels can read: its density, and its share in a field."""

from photontrack.filters.tables.density import (
    PSFTable,
    density_at,
    density_on_grid,
    psf_table,
    tabulate,
)
from photontrack.filters.tables.layers import Axis
from photontrack.filters.tables.share import (
    ShareTable,
    share_at,
    share_on_grid,
    share_table,
    tabulate_share,
)

__all__ = [
    "Axis",
    "PSFTable",
    "ShareTable",
    "density_at",
    "density_on_grid",
    "psf_table",
    "share_at",
    "share_on_grid",
    "share_table",
    "tabulate",
    "tabulate_share",
]
