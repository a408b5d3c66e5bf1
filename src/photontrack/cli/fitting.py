"""The command that fits one file, or many."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import photontrack as pt
from photontrack._types import Progress
from photontrack.cli import options, recipes
from photontrack.cli.console import pool, print_json, progress_bar
from photontrack.errors import PhotonTrackError
from photontrack.workflow.recipe import Recipe

if TYPE_CHECKING:
    from photontrack.workflow.answer import Answer


def _in(panel: str, flag: str, text: str, metavar: str | None = None) -> Any:
    return typer.Option(flag, help=text, metavar=metavar, rich_help_panel=panel)


_MORE, _OUT = "More on one fit", "Output"


@options.taking(recipes.recipe_options(), options.read_options(), options.model_options())
def fit(
    files: Annotated[list[Path], typer.Argument(metavar="FILE…", help="Files or folders.")],
    recipe: Annotated[
        Path | None, typer.Option(help="A .toml or .ptrk to follow. Other options outrank it.")
    ] = None,
    intervals: Annotated[bool, _in(_MORE, "--intervals", "95% profile intervals.")] = False,
    compare: Annotated[bool, _in(_MORE, "--compare", "Rank the kinds of motion.")] = False,
    confinement: Annotated[
        bool, _in(_MORE, "--confinement", "A trap's centre, radius and relaxation time.")
    ] = False,
    bootstrap: Annotated[
        int | None, _in(_MORE, "--bootstrap", "Bias and intervals from this many simulations.")
    ] = None,
    out: Annotated[
        Path | None, _in(_OUT, "--out", "A .csv of the estimates, or for one file a .ptrk.")
    ] = None,
    tracks: Annotated[Path | None, _in(_OUT, "--tracks", "A .csv of the trajectories.")] = None,
    report: Annotated[Path | None, _in(_OUT, "--report", "An .html with diagnostics.")] = None,
    save_recipe: Annotated[
        Path | None, _in(_OUT, "--save-recipe", "A .toml of the choices.")
    ] = None,
    conditions: Annotated[
        bool, _in("Many fits", "--conditions", "Compare the folders, with each file as a cell.")
    ] = False,
    as_json: options.Json = False,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    **given: Any,
) -> None:
    """Estimate the motion by maximum likelihood. Many files give one table."""
    chosen = recipes.recipe_of(given, recipe)
    many = len(files) > 1 or files[0].is_dir()
    more = {"intervals": intervals, "compare": compare, "confinement": confinement}
    asked = {name: v for name, v in {**more, "bootstrap": bootstrap}.items() if v}
    if asked and (many or chosen.find):
        raise PhotonTrackError(f"--{next(iter(asked))} needs one pooled fit of one file.")
    if (tracks or report) and many:
        raise PhotonTrackError(f"--{'tracks' if tracks else 'report'} needs a single file.")
    if conditions and (not many or chosen.per_track or chosen.find):
        raise PhotonTrackError("--conditions needs folders of files, and one pooled fit of each.")
    inputs = [*files, *([recipe] if recipe and recipe != save_recipe else [])]
    _check_outputs(inputs, [out, tracks, report, save_recipe], [".csv", ".ptrk"][: 2 - many])
    if save_recipe:
        chosen.save(save_recipe)
    if many:
        with pool(workers, scheduler) as executor, progress_bar() as progress:
            table = pt.fit_files(files, chosen, out=out, executor=executor, progress=progress)
        return _show_many(table, chosen, out, conditions, as_json)

    with progress_bar() as progress:
        answer = chosen.run(files[0], progress=progress)
        extras = _extras(answer, asked, progress)
    _show(answer, extras, as_json)
    with progress_bar() as progress:
        _write(answer, files[0], out, tracks, report, progress)


def _check_outputs(files: list[Path], outputs: list[Path | None], endings: list[str]) -> None:
    """Before the work, not after it."""
    if outputs[0] and outputs[0].suffix.lower() not in endings:
        raise PhotonTrackError(
            f"--out must end in {' or '.join(endings)}, not {outputs[0].name!r}."
        )
    taken = {file.resolve() for file in files}
    for path in filter(None, outputs):
        if path.resolve() in taken:
            raise PhotonTrackError(
                f"{path} is named twice, and would be lost. Choose another name."
            )
        if not path.parent.is_dir():
            raise PhotonTrackError(f"Cannot write {path}: its folder does not exist.")
        taken.add(path.resolve())


def _extras(answer: "Answer", asked: dict[str, Any], progress: Progress) -> dict[str, Any]:
    fit: Any = answer.fit

    def compare() -> Any:
        settings = {"stride": fit.stride, "seed": fit.seed, "progress": progress}
        return pt.compare_motions(answer.events, fit.model, fit.free, **settings)

    makers = {
        "intervals": lambda: {name: fit.interval(name) for name in fit.free},
        "compare": compare,
        "confinement": lambda: pt.confinement(fit, progress=progress),
        "bootstrap": lambda: pt.bootstrap(
            fit, runs=asked["bootstrap"], seed=fit.seed, progress=progress
        ),
    }
    return {name: makers[name]() for name in asked}


def _show(answer: "Answer", extras: dict[str, Any], as_json: bool) -> None:
    intervals = extras.pop("intervals", {})
    if as_json:
        more = {name: x.to_dict() | {"table": x.table} for name, x in extras.items()}
        return print_json(answer.to_dict() | more | ({"intervals": intervals} if intervals else {}))
    print(answer)
    for name, (low, high) in intervals.items():
        print(f"95% interval of {name}: {low:.4g} to {high:.4g} {answer.results[0].units[name]}")
    for extra in extras.values():
        print(f"\n{extra}")


def _write(
    answer: "Answer",
    source: Path,
    out: Path | None,
    tracks: Path | None,
    report: Path | None,
    progress: Progress,
) -> None:
    from photontrack.io import SIMULATED

    if out and out.suffix.lower() == ".ptrk":
        answer.finest.smooth(progress=progress)
        for note in answer.save(out):
            print(f"Note: {note}", file=sys.stderr)
    elif out:
        pt.write_estimates(out, answer.finest)
    if tracks:
        path = answer.finest.smooth(progress=progress)
        pt.write_tracks(tracks, path, simulated=SIMULATED in answer.notes)
    if report:
        pt.write_report(report, answer, source=source.name, progress=progress)


def _show_many(
    table: Any, recipe: Recipe, out: Path | None, conditions: bool, as_json: bool
) -> None:
    from photontrack.workflow.batch import with_units

    failed, compared = table[table["status"] == "failed"], None
    if conditions:
        folders = [str(Path(file).parent) for file in table["file"]]
        compared = pt.compare_conditions(table, folders)
    if as_json:
        print_json({"files": table} | ({"conditions": compared.to_dict()} if compared else {}))
    elif out:
        print(f"Wrote {len(table):,} rows to {out}: {table['status'].value_counts().to_dict()}")
    else:
        shown = table.drop(columns="message").rename(columns=with_units(recipe))
        cells = shown.astype(object).map(lambda x: f"{x:.5g}" if isinstance(x, float) else x)
        print(cells.where(shown.notna(), "").to_string(index=False))
        said = table[(table["status"] != "failed") & (table["message"] != "")]
        for row in said.drop_duplicates("file").itertuples():
            print(f"{row.file}: {row.message}")
    if compared and not as_json:
        print(f"\n{compared}")
    for row in failed.itertuples():
        print(f"Error: {row.file}: {row.message}", file=sys.stderr)
    if len(failed):
        raise typer.Exit(1)
