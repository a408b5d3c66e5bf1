"""What the programs that write tables take for granted, and so do not state in them."""

import math
import re
from pathlib import Path

from photontrack.errors import Caution
from photontrack.io import cells
from photontrack.io.calibration import Options
from photontrack.io.columns import AXES, role_of, split_name, stated_unit
from photontrack.io.table import Table, columns_option
from photontrack.io.units import parse_unit

# Picasso adds a few lines for each step of an analysis.
_MOST_YAML = 1 << 24


def complete(table: Table, path: Path, options: Options) -> None:
    """Add the units and the calibration that go with a table's columns."""
    stems = {split_name(name)[0]: name for name in table.names}
    units = _unit_column(table, stems)
    if stems.keys() >= {"category", "collection", "time"}:  # Imaris
        units[stems["time"]] = "frame"
    # A user who names a unit may have converted the table.
    own_lengths = not (options.length.unit and options.length.unit.size)
    if stems.keys() >= {"x", "y", "xc", "yc", "xwc", "ywc"}:  # Nikon N-STORM
        lengths = [f"{axis}{end}" for axis in AXES for end in ("", "c", "w", "wc")]
        units |= {stems[stem]: "nm" for stem in lengths if stem in stems and own_lengths}
        if not options.columns:
            table.notes.append(
                "X and Y are as measured. For N-STORM's drift correction, give "
                f"{columns_option(x=stems['xc'], y=stems['yc'])}."
            )
    if stems.keys() >= {"x", "y", "lpx", "lpy"} and own_lengths:  # Picasso
        if not stated_unit(table, stems["x"]):
            units |= {stems[stem]: "px" for stem in ("x", "y", "lpx", "lpy")}
            units |= {stems[stem]: "nm" for stem in ("z", "lpz") if stem in stems}
        _picasso_pixels(table, path.with_suffix(".yaml"))
    table.units |= {name: unit for name, unit in units.items() if not stated_unit(table, name)}


def _unit_column(table: Table, stems: dict[str, str]) -> dict[str, str]:
    """The positions' unit, if a column gives it in every row."""
    name = stems.get("unit", stems.get("units"))
    stated = {row[table.names.index(name)].strip() for row in table.head} if name else set()
    stated -= set(cells.EMPTY)
    if len(stated) != 1 or not parse_unit(unit := stated.pop(), "length", usual_only=True):
        return {}
    return {name: unit for name in table.names if role_of(name) in AXES}


def _picasso_pixels(table: Table, path: Path) -> None:
    """The last word on the pixel size, in nm, among the documents of Picasso's yaml file."""
    if not path.is_file():
        return
    with path.open("rb") as stream:
        text = stream.read(_MOST_YAML).decode(errors="replace")
    # One key at the top level needs no YAML parser, with its aliases and Python tags.
    stated = re.findall(r"^Pixelsize: *['\"]?(\d+\.?\d*(?:e[+-]?\d+)?)['\"]? *\r?$", text, re.M)
    if sizes := [size for size in map(float, stated) if 0 < size < math.inf]:
        table.facts["pixel_size"] = sizes[-1] / 1000
    if len(set(sizes)) > 1:
        text = f"{path.name} states several pixel sizes, and the last counts. Give pixel_size."
        table.notes.append(Caution("calibration-doubtful", text))
