"""Options that several commands share. Those of the model come from its declarations."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Annotated, Any

import typer

from photontrack.errors import PhotonTrackError
from photontrack.io.models import KINDS
from photontrack.model import Model
from photontrack.model.parameters import Parameter, declared
from photontrack.workflow import settings
from photontrack.workflow.choices import in_unit
from photontrack.workflow.scripts import CHOOSERS, RENAMED, flag

Given = Mapping[str, Any]

Free = Annotated[str, typer.Option(metavar="NAMES", help="Parameters to estimate, as in D,F,V.")]
Duration = Annotated[str | None, typer.Option(metavar="TIME", help="Record for this long.")]
Count = Annotated[int | None, typer.Option(help="Or record this many photons.")]
Method = Annotated[
    str,
    typer.Option(
        metavar="NAME", help="The filter: auto, kalman, switching, direct, grid or particle."
    ),
]
Seed = Annotated[int, typer.Option(min=0, help="Fixes all random numbers.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object in place of tables.")]
Workers = Annotated[
    int | None, typer.Option(min=1, help="Processes to work in.", rich_help_panel="Many fits")
]
Scheduler = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="Work on a Dask cluster.", rich_help_panel="Many fits"),
]

_PANELS = {"motion": "Motion", "psf": "PSF", "rate": "Photon rate", "detector": "Detector"}
_NOT_BY_FIELDS = ("linear", "correlated", "measured")
_SHAPES = {"list": "A,B[,…]", "rates": "ROW;ROW[;…]"}


def option(
    name: str, text: str, panel: str, metavar: str = "", kind: Any = str
) -> inspect.Parameter:
    """An option that is None unless it is given. Without a `metavar` it is a switch."""
    info = typer.Option(flag(name), help=text, rich_help_panel=panel, metavar=metavar or None)
    annotation: Any = Annotated[(kind if metavar else bool) | None, info]
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
    )


def _offered(part: str) -> dict[str, type]:
    """The kinds that options can describe."""
    return {name: kind for name, kind in KINDS[part].items() if name not in _NOT_BY_FIELDS}


def model_options() -> list[inspect.Parameter]:
    """One option for each kind of part, and one for each declared field."""
    options = {}
    for part, chooser in CHOOSERS.items():
        if chooser:
            text = f"{', '.join(_offered(part))}. The first is the default."
            options[chooser] = option(chooser, text, _PANELS[part], "NAME")
        for kind in _offered(part).values():
            for field, (parameter, default) in declared(kind).items():
                name = RENAMED.get(field, field)
                text = parameter.description + (f", in {parameter.unit}" if parameter.unit else "")
                if default is not None and field != "rate":
                    text += f" (default {_written(default)})"
                shape = _SHAPES.get(parameter.shape, "X[,Y[,Z]]" if parameter.axes else "NUMBER")
                options.setdefault(name, option(name, f"{text}.", _PANELS[part], shape))
    text = "The field, in µm. A fit sets aside the events outside it."
    more = [option("field", text, "Detector", "X0,X1,Y0,Y1")]
    more += [option(name, text, _PANELS[p], shape) for name, (p, _, shape, text) in _FILES.items()]
    return [*options.values(), *more]


# Options that a part takes besides its declared fields: the part, its setting, and the help.
_FILES = {
    "psf_stack": ("psf", "stack", "FILE", "A TIFF of beads, to measure the PSF from."),
    "psf_pixel": ("psf", "pixel_size", "LENGTH", "The pixel size of --psf-stack."),
    "psf_z_step": ("psf", "z_step", "LENGTH", "The spacing of the slices of --psf-stack."),
    "bead_size": ("psf", "bead_size", "LENGTH", "The diameter of the beads in --psf-stack."),
    "background_map": (
        "detector",
        "background_map",
        "FILE",
        "A TIFF or .npy of uneven background.",
    ),
}


def _written(value: Any) -> str:
    if not isinstance(value, tuple):
        return f"{value:g}"
    return (";" if isinstance(value[0], tuple) else ",").join(map(_written, value))


def read_options() -> list[inspect.Parameter]:
    """The arguments of `read`."""
    return [
        option(name, text, "Reading files", metavar)
        for name, metavar, text in (
            ("columns", "ROLE=NAME,…", "The columns of t, frame, x, y, z, track and sigma."),
            ("length_unit", "UNIT", "Of the positions, such as nm, um or px."),
            ("time_unit", "UNIT", "Of the times, such as s, ns, frame or 1.5625ns."),
            ("pixel_size", "LENGTH", "For positions in pixels."),
            ("frame_time", "TIME", "For times in frames."),
            ("z_step", "LENGTH", "For a z that counts slices."),
            ("magnification", "M[,M,M,M]", "For positions on the detector; a matrix row by row."),
            ("where", "COLUMN=VALUE,…", "Keep these rows, as in channel=1,photons=500..2000."),
            ("group_by", "COLUMN,…", "Keep tracks apart by these columns."),
            ("z_scale", "FACTOR", "Multiplies z."),
            ("detector_positions", "X,Y;X,Y;…", "Where each detector of an array lies."),
        )
    ]


def taking(*groups: Sequence[inspect.Parameter]) -> Callable[[Callable[..., None]], Any]:
    """Add these options to a command, which receives them as its ``**given``."""

    def decorate(command: Any) -> Any:
        own = list(inspect.signature(command).parameters.values())[:-1]
        # An option of an earlier group stands for one of the same name in a later one.
        named = {each.name: each for group in reversed(groups) for each in group}
        order = dict.fromkeys(each.name for group in groups for each in group)
        parameters = own + [named[name] for name in order]
        command.__signature__ = inspect.Signature(parameters)
        command.__annotations__ = {each.name: each.annotation for each in parameters}
        return command

    return decorate


def numbers(name: str, text: str, unit: str = "", count: int | None = None) -> list[float]:
    """The comma-separated values of an option, in µm and s."""
    values = [in_unit(word, unit, name=flag(name)) for word in text.split(",")]
    if count is not None and len(values) != count:
        raise PhotonTrackError(f"{flag(name)} takes {count} number(s), not {text!r}.")
    return values


def acquisition(duration: str | None, count: int | None) -> dict[str, Any]:
    """The `duration` or `count` argument of a simulation."""
    if (duration is None) == (count is None):
        raise PhotonTrackError("Give one of --duration and --count.")
    return (
        {"count": count}
        if duration is None
        else {"duration": numbers("duration", duration, "s", 1)[0]}
    )


def reading_from(given: Given) -> dict[str, Any]:
    """The arguments of `read` that were given."""
    found = {o.name: given[o.name] for o in read_options() if given[o.name] is not None}
    if "magnification" in found:
        values = numbers("magnification", found["magnification"].replace(";", ","))
        found["magnification"] = [values[:2], values[2:]] if len(values) == 4 else values
    for name in found.keys() & {"pixel_size", "frame_time", "z_step"}:
        with suppress(ValueError):  # With its unit, it stays as it was written.
            found[name] = float(found[name])
    if "z_scale" in found:
        found["z_scale"] = numbers("z_scale", found["z_scale"], count=1)[0]
    return found


def model_from(given: Given) -> Model:
    """The model that the options describe, with a rate to simulate."""
    return settings.model_from({"rate": {}} | model_settings(given, {}))


def model_settings(given: Given, base: Given) -> settings.Settings:
    """The parts that options describe, over those of a recipe's settings."""
    found = {}
    for part, chooser in CHOOSERS.items():
        old = base.get(part, {})
        old = dict(old) if isinstance(old, Mapping) else {"rate": old}
        files = {key: given[name] for name, (p, key, *_) in _FILES.items() if p == part}
        wanted = given.get(chooser) or ("measured" if files.get("stack") else None)
        kind = settings.kind_name(part, wanted or old.get("kind"))
        if wanted and kind not in _offered(part) and not files.get("stack"):
            raise PhotonTrackError(
                f"{flag(chooser)} must be one of {', '.join(_offered(part))}, not {kind!r}."
            )
        new = _fields(given, part, kind) | {key: v for key, v in files.items() if v is not None}
        if new or wanted:
            kept = old if kind == settings.kind_name(part, old.get("kind")) else {}
            found[part] = kept | {"kind": kind} | new
    return found


def _fields(given: Given, part: str, chosen: str) -> dict[str, Any]:
    own, values = declared(KINDS[part][chosen]) if chosen in KINDS[part] else {}, dict[str, Any]()
    for name, kind in _offered(part).items():
        for field in declared(kind):
            if (text := given[RENAMED.get(field, field)]) is None:
                continue
            if field not in own:
                raise PhotonTrackError(
                    f"{flag(field)} needs another {flag(CHOOSERS[part])}, such as {name}."
                )
            values[field] = _value(RENAMED.get(field, field), text, own[field][0])
    if part == "detector" and given["field"] is not None:
        values["field"] = tuple(numbers("field", given["field"], "µm", 4))
    return values


def _value(field: str, text: str, parameter: Parameter) -> Any:
    rows = [numbers(field, row, parameter.unit) for row in text.split(";")]
    return rows if len(rows) > 1 else rows[0] if len(rows[0]) > 1 else rows[0][0]
