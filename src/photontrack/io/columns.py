"""Which column plays which role."""

import re
from collections.abc import Mapping, Sequence
from functools import lru_cache

from photontrack.io.table import ImportOptionsError, Table, columns_option, listed
from photontrack.io.units import folded, parse_unit

#: What a column can be. `sigma` is a localisation's error, for all axes or for one.
ROLES = ("t", "frame", "x", "y", "z", "track", "sigma", "sigma_x", "sigma_y", "sigma_z")
AXES = ("x", "y", "z")

Choice = Mapping[str, str | None] | str | None

# Names without case, spaces and punctuation. A `|` parts those that win from those that yield.
_NAMES = {
    "t": "t time positiont | tim toa times timestamp timestamps timetag arrivaltime "
    "timeofarrival | macrotime",
    "frame": "frame | frames framenumber frameno frameindex frameidx frameix frameid | slice | "
    "firstframe imagenumber framenr framenum slicen sliceno slicenumber timeindex",
    "track": "track trackid | trajectory trajectoryid traj trajid tid trackno tracknumber "
    "trackindex | particle particleid molecule moleculeid traceid trace | trackn tracknr tracknum "
    "trackidx trackix trajidx trajix trajindex trajno trajnum trajnumber trajectoryidx "
    "trajectoryindex trajectoryno trajectorynumber",
    "sigma": "localisationerror localizationerror | uncertainty uncertaintyxy ep "
    "localisationprecision localizationprecision | precision locprec locprecision "
    "laterallocalizationaccuracy laterallocalisationaccuracy lateralprecision",
    **{a: f"{a} position{a} | {a}position pos{a} {a}pos loc{a} {a}coord centroid{a}" for a in AXES},
    **{
        f"sigma_{a}": f"localisationerror{a} localizationerror{a} | {a}err {a}error "
        f"uncertainty{a} ep{a} lp{a} | {a}precision precision{a} {a}uncertainty locprec{a} "
        f"localisationprecision{a} localizationprecision{a}"
        for a in AXES
    },
}
_KNOWN = {
    name: (role, rank)
    for role, ranks in _NAMES.items()
    for rank, names in enumerate(ranks.split("|"))
    for name in names.split()
}
_BRACKETS = str.maketrans("（）［］", "()[]")
_LONGEST_NAME = 120
# R rewrites "x [nm]" as "x..nm.", and MATLAB as "x_nm_".
_SEPARATE = re.compile(r"(.+?)(?:[\s_]in)?[\s_/,.-]+([^\W_]+)[._]?")
# A unit joined to its name, as SMAP's. Not "m" or "s": XM is ImageJ's centre of mass.
_JOINED = re.compile(
    r"((?:pos)?[xyz]|locprec[xyz]?)(nm|[uµμ]m|pix|px)(err)?|(t|time)(ms|[uµμ]s|ns|sec)", re.I
)


@lru_cache(maxsize=1024)
def split_name(name: str) -> tuple[str, str | None]:
    """A column's bare name, and the unit that it states.

    >>> split_name("X (µm)"), split_name("time_ms"), split_name("POSITION_X")
    (('x', 'µm'), ('time', 'ms'), ('positionx', None))
    """
    name = name[:_LONGEST_NAME].translate(_BRACKETS)
    stem, unit = re.sub(r" #\d+$", "", name).strip(), None  # A repeated name is numbered.
    if (bare := re.sub(r"[\W_]", "", folded(stem))) in _KNOWN:  # "First Frame" has no unit.
        return bare, None
    if match := re.fullmatch(r"(.+?)[\s_]*[\[({]\s*(?:in )?(.*?)\s*[\])}]", stem, re.DOTALL):
        stem, unit = match[1], match[2] or None
    elif (match := _SEPARATE.fullmatch(stem)) and is_unit(match[2]):
        stem, unit = match[1], match[2]
    elif match := _JOINED.fullmatch(stem):
        stem, unit = (match[1] + (match[3] or ""), match[2]) if match[1] else (match[4], match[5])
    return re.sub(r"[\W_]", "", folded(stem)), unit


def is_unit(text: str) -> bool:
    """Whether this is one of the usual units of length or time."""
    return any(parse_unit(text, kind, usual_only=True) for kind in ("length", "time"))


def role_of(name: str) -> str | None:
    """The role that a column of this name usually plays."""
    return _KNOWN.get(split_name(name)[0], (None, 0))[0]


def stated_unit(table: Table, name: str) -> str | None:
    """The unit that the file gives for a column."""
    return table.units.get(name) or split_name(name)[1]


def chosen_columns(table: Table, choice: Choice) -> dict[str, str | None]:
    """The user's choice, checked and in the file's spelling. None switches a role off."""
    if isinstance(choice, str):
        pairs = [pair.partition("=") for pair in re.split(r",(?=\s*\w+\s*=)", choice) if pair]
        choice = {role.strip(): name for role, _, name in pairs}
    if not isinstance(choice, Mapping | None) or set(choice or ()) - set(ROLES):
        raise ImportOptionsError(
            f"columns must map roles ({', '.join(ROLES)}) to names, as in "
            f"{columns_option(t='NAME', x='NAME')}, not {choice!r}.",
            ["columns"],
        )
    return {role: spelled(table.names, name) for role, name in (choice or {}).items()}


def usual_roles(table: Table) -> dict[str, str]:
    """The roles that the names give away, each to exactly one column."""
    roles = {role: names[0] for role, names in _claims(table).items() if len(names) == 1}
    # Fitting programs call the spot's width `sigma`. Only in a bare table is it the error.
    others = [name for name in table.names if name not in roles.values()]
    if [split_name(name)[0] for name in others] == ["sigma"] and roles.keys() & {"t", "track"}:
        roles.setdefault("sigma", others[0])
    return _by_position(table.names) | roles


def assign_roles(table: Table, chosen: Mapping[str, str | None]) -> dict[str, str]:
    """The column of each role: the user's choice, else by its name."""
    taken = {name for name in chosen.values() if name}
    roles = {role: name for role, name in usual_roles(table).items() if name not in taken}
    # Without its track ids a table would be taken for one molecule, so that doubt is an error.
    if len(rivals := _claims(table).get("track", [])) > 1 and "track" not in chosen:
        raise ImportOptionsError(
            f"Each of {listed(rivals)} may be the track. Choose with "
            f"{columns_option(track=rivals[0])}.",
            ["columns"],
        )
    if chosen.get("frame") and "t" not in chosen:
        roles.pop("t", None)
    if any(role.startswith("sigma") for role in chosen):
        roles = {role: name for role, name in roles.items() if not role.startswith("sigma")}
    return {role: name for role in ROLES if (name := chosen.get(role, roles.get(role)))}


def check_roles(table: Table, roles: Mapping[str, str]) -> None:
    """Refuse a table without a time, an x and a y."""
    missing = [role for role in ("t", "x", "y") if role not in roles]
    if "frame" in roles and "t" in missing:
        missing.remove("t")
    if missing:
        raise ImportOptionsError(
            f"No single column is plainly {' or '.join(missing)}. The columns are "
            f"{listed(table.names)}. Choose with "
            f"{columns_option(**dict.fromkeys(missing, 'NAME'))}.",
            ["columns"],
        )
    main = [roles[role] for role in ("t", *AXES, "track") if role in roles]
    if twice := [name for name in main if main.count(name) > 1]:
        raise ImportOptionsError(
            f"columns (--columns) gives {twice[0]!r} two roles. Give it one.", ["columns"]
        )


def remarks(table: Table, roles: Mapping[str, str], chosen: Mapping[str, str | None]) -> list[str]:
    """Notes on columns that were left out although they may matter."""
    notes = []
    for index, name in enumerate(table.names):
        stem, cells = split_name(name)[0], [row[index] for row in table.head if row[index]]
        role = "track" if stem == "id" and len(set(cells)) < len(cells) else role_of(name)
        precise = re.search("precision|uncertainty|accuracy|crlb", stem)
        role = "sigma" if stem == "sigma" or (precise and not role) else role
        used = name in roles.values() or any(str(role) in taken for taken in {*roles, *chosen})
        if role in ("z", "track", "sigma") and not used:
            notes.append(
                f"The column {name!r} was left out. If it is the {role} of each row, "
                f"give {columns_option(**{role: name})}."
            )
    return notes


def spelled(names: Sequence[str], wanted: str | None, argument: str = "columns") -> str | None:
    """The column that the user means in an `argument` of `read`, perhaps by its number."""
    if wanted in names:
        return wanted
    if wanted is None or folded(wanted := str(wanted)) in ("", "none"):
        return None
    for key in (folded, lambda name: split_name(name)[0]):
        if len(found := [name for name in names if key(name) == folded(wanted)]) == 1:
            return found[0]
    if (match := re.fullmatch(r"(?:column)?(\d+)", wanted)) and 0 < int(match[1]) <= len(names):
        return names[int(match[1]) - 1]
    raise ImportOptionsError(
        f"{argument} (--{argument.replace('_', '-')}) names {wanted!r}, but the columns are "
        f"{listed(names)}.",
        [argument],
    )


def _claims(table: Table) -> dict[str, list[str]]:
    """The columns that have the best claim to each role."""
    claims: dict[str, list[tuple[int, str]]] = {}
    for name in table.names:
        if (stem := split_name(name)[0]) in _KNOWN:
            role, rank = _KNOWN[stem]
            claims.setdefault(role, []).append((rank, name))
    return {
        role: _without_copies(table, [name for rank, name in found if rank == min(found)[0]])
        for role, found in claims.items()
    }


def _without_copies(table: Table, rivals: list[str]) -> list[str]:
    """The rivals for a role, but for an index that repeats a column, and pixels beside lengths."""
    if len(rivals) == 1:
        return rivals
    first: dict[object, str] = {}
    for name in rivals:
        index = table.names.index(name)
        first.setdefault((split_name(name), *(row[index] for row in table.head)), name)
    units = {
        name: parse_unit(stated_unit(table, name) or "", "length", usual_only=True)
        for name in first.values()
    }
    return [name for name, unit in units.items() if unit and unit.size] or list(units)


def _by_position(names: Sequence[str]) -> dict[str, str]:
    """The axes of a Points layer that napari saved: time, perhaps z, then y and x."""
    axes = [name for name in names if re.fullmatch(r"axis-\d", folded(name))]
    order = {2: "yx", 3: "tyx", 4: "tzyx"}.get(len(axes), "")
    if "shape-type" in names:
        return {}
    return dict(zip(order, sorted(axes, key=folded), strict=False))
