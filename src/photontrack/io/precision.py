"""Each row's localisation precision, from the columns that state it."""

from collections.abc import Mapping

import numpy as np

from photontrack._types import Array
from photontrack.errors import Caution
from photontrack.io.columns import AXES, split_name
from photontrack.io.grouping import Rows
from photontrack.io.table import columns_option

_OWN = "localisationerror"
_LATERAL = ("uncertaintyxy", "lateral", "locprec")

# The noise alone gives a step twice its variance, so errors can hardly outgrow the steps.
_TOO_LARGE, _FEWEST_STEPS, _SAMPLE = 2.0, 30, 100_000


def errors_of(
    data: Mapping[str, Array], names: Mapping[str, str], ndim: int, notes: list[str], *, asked: bool
) -> Array | None:
    """The errors in µm, by role in `data`, if the user `asked` for them or all are valid."""
    if not data:
        return None
    roles = [f"sigma_{axis}" if f"sigma_{axis}" in data else "sigma" for axis in AXES[:ndim]]
    stem = split_name(names.get("sigma", ""))[0]
    shared = "sigma" in data and roles[2:] == ["sigma"] and stem != _OWN
    axial = f"Name the axial one too, as in {columns_option(sigma='NAME', sigma_z='NAME')}."
    if shared and stem.startswith(_LATERAL) and not asked:
        text = f"The file's errors were left out, as {names['sigma']!r} is lateral only. {axial}"
        notes.append(Caution("lateral-precision", text))
        return None
    if not data.keys() >= set(roles):
        notes.append("The file's errors were left out, as not every axis has one.")
        return None
    roles = ["sigma"] if set(roles) == {"sigma"} else roles
    shown = " and ".join(repr(names[role]) for role in dict.fromkeys(roles))
    errors = np.column_stack([data[role] for role in roles])
    # Fitting programs write 0 where they fail. In this package's own files it is meant.
    meant = asked or split_name(names[roles[0]])[0].startswith(_OWN)
    bad = ~(np.isfinite(errors) & (errors >= 0 if meant else errors > 0)).all(axis=1)
    count = f"{bad.sum():,} of {len(bad):,} errors in {shown} are not positive numbers"
    if bad.all() or (bad.any() and not asked):
        notes.append(f"{count}, so the model's sigma is used for every row.")
        return None
    if bad.any():
        errors[bad] = np.median(errors[~bad], axis=0)
        notes.append(f"{count}, and were set to the median.")
    notes.append(
        f"Each row's localisation error is from {shown}. It replaces the model's sigma, "
        "unless sigma is free."
    )
    if shared:
        text = (
            f"{names['sigma']!r} serves for z too. If it is the lateral precision, the axial one "
            f"is likely worse, and D along z too high. {axial} Or leave z out."
        )
        notes.append(Caution("lateral-precision", text))
    return errors[:, 0] if len(roles) == 1 else errors


def size_note(rows: Rows, sigma: Array, name: str) -> list[str]:
    """A warning if the errors are too large for the steps between the rows."""
    if np.count_nonzero(within := rows.within[:_SAMPLE]) < _FEWEST_STEPS:
        return []
    first = rows.ordered(0, len(within) + 1)
    steps = np.diff(rows.positions[first, 0])[within]
    usual = np.median(sigma.reshape(len(sigma), -1)[first[1:], 0][within])
    if not usual > _TOO_LARGE * (scatter := np.sqrt(np.mean(steps**2) / 2)):
        return []
    text = (
        f"The errors in {name!r} are about {usual:.3g} µm, but the positions scatter by only "
        f"{scatter:.3g} µm. Check that column's unit and meaning, or free sigma."
    )
    return [Caution("precision-too-large", text)]
