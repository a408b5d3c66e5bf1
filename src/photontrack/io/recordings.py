"""A file that holds several tables: one of them, or all that are alike, as one."""

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np

from photontrack._types import Array, Progress
from photontrack._work import part
from photontrack.errors import Caution
from photontrack.io.calibration import Options
from photontrack.io.cells import joined
from photontrack.io.columns import usual_roles
from photontrack.io.selection import group_option, where_option
from photontrack.io.table import HEAD_ROWS, ImportOptionsError, Table, check_size, listed

#: What `where` and `group_by` call a file's tables.
RECORDING = "recording"


def one_table(tables: Mapping[str, Table], options: Options, *, pool: bool = True) -> Table:
    """The table that the user chose, or else the best. Tables of tracks may `pool` with it."""
    names = sorted(tables, key=lambda name: "track" not in usual_roles(tables[name]))
    if len(names) == 1 or RECORDING in tables[names[0]].names:
        return tables[names[0]]
    condition = options.condition(RECORDING)
    chosen = [names[index] for index in condition.among(names)] if condition else names
    best, asked = tables[chosen[0]], bool(condition) or RECORDING in options.group_by
    alike = [name for name in chosen if _alike(tables[name], best)]
    if asked and alike != chosen:
        raise ImportOptionsError(
            f"The recordings {listed(chosen)} differ in their columns or units. Choose one with "
            f"{where_option(RECORDING, chosen[0])}.",
            ["where"],
        )
    read = alike if asked or (pool and "track" in usual_roles(best)) else chosen[:1]
    table = stacked({name: tables[name] for name in read}, RECORDING) if read[1:] else best
    table.recordings = names
    if not asked:
        pooling = f", or pool them with {group_option(RECORDING)}" if alike == names else ""
        done = f"only {listed(read)} was read"
        if len(read) > 1:
            done, pooling = f"{len(read)} were pooled, with their tracks kept apart", ""
        text = (
            f"Of the file's {len(names)} recordings ({listed(names, 8)}), {done}. Choose one with "
            f"{where_option(RECORDING, names[1])}{pooling}."
        )
        table.notes.append(Caution("several-recordings", text))
    return table


def stacked(tables: Mapping[str, Table], label: str | None = None) -> Table:
    """Alike tables, one below the other. A column `label` keeps their tracks apart."""
    first = next(iter(tables.values()))
    check_size(sum(table.length for table in tables.values()))

    def load(names: Sequence[str], progress: Progress) -> dict[str, Array]:
        own, parts = [name for name in names if name != label] or first.names[:1], []
        for done, table in enumerate(tables.values()):
            share = part(progress, done / len(tables), (done + 1) / len(tables))
            parts.append(table.load(own, share))
            whole.notes += [note for note in table.notes if note not in whole.notes]
        columns = {name: joined([columns[name] for columns in parts]) for name in own}
        if label:
            counts = [len(columns[own[0]]) for columns in parts]
            columns[label] = np.repeat(np.array(list(tables), object), counts)
        return columns

    extra = [label] if label else []
    head = [[*row, *[name] * len(extra)] for name, table in tables.items() for row in table.head]
    whole = dataclasses.replace(
        first, names=first.names + extra, head=head[:HEAD_ROWS], load=load, notes=[], apart=extra
    )
    return whole


def _alike(one: Table, other: Table) -> bool:
    return (one.names, one.units, one.facts) == (other.names, other.units, other.facts)
