"""Options that several commands share. Those of the model come from its declarations."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from typing import Annotated, Any

import typer

from photontrack.errors import PhotonTrackError
from photontrack.io.units import to_micrometres, to_seconds
from photontrack.model import Model
from photontrack.model.detector import Detector
from photontrack.model.motions import MOTIONS
from photontrack.model.parameters import Parameter, declared
from photontrack.model.psfs import PSFS
from photontrack.model.rates import RATES

Given = Mapping[str, Any]

Free = Annotated[str, typer.Option(metavar="NAMES", help="Parameters to estimate, as in D,F,V.")]
Duration = Annotated[str | None, typer.Option(metavar="TIME", help="Record for this long.")]
Count = Annotated[int | None, typer.Option(help="Or record this many photons.")]
Method = Annotated[
    str, typer.Option(metavar="NAME", help="The filter: auto, kalman, direct, grid or particle.")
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

# For each part of a model: the option that chooses its kind, its kinds, and its panel in the help.
_PARTS: dict[str, tuple[str, Mapping[str, type], str]] = {
    "motion": ("motion", MOTIONS, "Motion"),
    "psf": ("psf", PSFS, "Image function"),
    "rate": ("rate_law", RATES, "Photon rate"),
    "detector": ("", {"": Detector}, "Detector"),
}
# --pixel-size calibrates a file.
_RENAMED = {"pixel_size": "detector_pixel"}


def flag(name: str) -> str:
    """The option of a name."""
    return "--" + name.replace("_", "-")


def _option(name: str, text: str, panel: str, metavar: str) -> inspect.Parameter:
    option = typer.Option(flag(name), help=text, rich_help_panel=panel, metavar=metavar)
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[str | None, option]
    )


def model_options() -> list[inspect.Parameter]:
    """One option for each kind of part, and one for each declared field."""
    options = {}
    for chooser, kinds, panel in _PARTS.values():
        if chooser:
            text = f"{', '.join(kinds)}. The first is the default."
            options[chooser] = _option(chooser, text, panel, "NAME")
        for kind in kinds.values():
            for field, (parameter, default) in declared(kind).items():
                name = _RENAMED.get(field, field)
                text = parameter.description + (f", in {parameter.unit}" if parameter.unit else "")
                if default is not None and field != "rate":
                    text += f" (default {default:g})"
                shape = "X[,Y[,Z]]" if parameter.axes else "NUMBER"
                options.setdefault(name, _option(name, f"{text}.", panel, shape))
    text = "The field, in µm. A fit sets aside the events outside it."
    return [*options.values(), _option("field", text, "Detector", "X0,X1,Y0,Y1")]


def read_options() -> list[inspect.Parameter]:
    """The arguments of `read`."""
    return [
        _option(name, text, "Reading files", metavar)
        for name, metavar, text in (
            ("columns", "ROLE=NAME,…", "The columns of t, frame, x, y, z, track and sigma."),
            ("length_unit", "UNIT", "Of the positions, such as nm, um or px."),
            ("time_unit", "UNIT", "Of the times, such as s, ns, frame or 1.5625ns."),
            ("pixel_size", "LENGTH", "For positions in pixels."),
            ("frame_time", "TIME", "For times in frames."),
            ("z_step", "LENGTH", "For a z that counts slices."),
            ("magnification", "M[,M,M,M]", "For positions on the detector; a matrix row by row."),
        )
    ]


def taking(*groups: Iterable[inspect.Parameter]) -> Callable[[Callable[..., None]], Any]:
    """Add these options to a command, which receives them as its ``**given``."""

    def decorate(command: Any) -> Any:
        own = list(inspect.signature(command).parameters.values())[:-1]
        parameters = own + [option for group in groups for option in group]
        command.__signature__ = inspect.Signature(parameters)
        command.__annotations__ = {option.name: option.annotation for option in parameters}
        return command

    return decorate


def numbers(name: str, text: str, unit: str = "", count: int | None = None) -> list[float]:
    """The comma-separated values of an option, in µm and s."""
    convert = {"µm": to_micrometres, "s": to_seconds}.get(unit)
    try:
        values = [convert(v, name=flag(name)) if convert else float(v) for v in text.split(",")]
    except PhotonTrackError:
        raise
    except ValueError:
        raise PhotonTrackError(f"{flag(name)} takes numbers, not {text!r}.") from None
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
        values = numbers("magnification", found["magnification"])
        found["magnification"] = [values[:2], values[2:]] if len(values) == 4 else values
    return found


def model_from(given: Given, *, needs_rate: bool) -> Model:
    """The model that the options describe. Unless it `needs_rate`, it has one only if given."""
    parts = {part: _part(given, *rest[:2]) for part, rest in _PARTS.items()}
    if not needs_rate and given["rate"] is None and given["rate_law"] is None:
        parts["rate"] = None
    return Model(**parts)


def _part(given: Given, chooser: str, kinds: Mapping[str, type]) -> Any:
    chosen = (given.get(chooser) or next(iter(kinds))).lower().replace("_", "-")
    kinds = {name.replace("_", "-"): kind for name, kind in kinds.items()}
    if chosen not in kinds:
        raise PhotonTrackError(
            f"{flag(chooser)} must be one of {', '.join(kinds)}, not {chosen!r}."
        )
    own, values = declared(kinds[chosen]), dict[str, Any]()
    for name, kind in kinds.items():
        for field, (parameter, _) in declared(kind).items():
            if (text := given[_RENAMED.get(field, field)]) is None:
                continue
            if field not in own:
                raise PhotonTrackError(
                    f"{flag(field)} needs another {flag(chooser)}, such as {name}."
                )
            values[field] = _value(_RENAMED.get(field, field), text, parameter)
    if kinds[chosen] is Detector and given["field"] is not None:
        values["field"] = tuple(numbers("field", given["field"], "µm", 4))
    return kinds[chosen](**values)


def _value(field: str, text: str, parameter: Parameter) -> float | tuple[float, ...]:
    values = numbers(field, text, parameter.unit)
    return values[0] if len(values) == 1 else tuple(values)
