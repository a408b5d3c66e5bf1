"""The `photontrack` command. Engines load inside the commands, so that help is quick."""

import sys
from collections.abc import Sequence
from typing import Annotated

import typer

from photontrack import __version__
from photontrack.cli import bounds, fitting, simulating, viewer
from photontrack.errors import PhotonTrackError

app = typer.Typer(
    help="The motion of single molecules from their photons. Numbers are in µm and s, unless you "
    "write a unit, as in 520nm or 10ms.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(__version__)
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version.", callback=_show_version)
    ] = False,
) -> None:
    pass


for _command in (
    viewer.demo,
    viewer.view,
    simulating.simulate,
    fitting.fit,
    bounds.crlb,
    simulating.study,
):
    app.command()(_command)


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command. Bad input ends in one line on standard error, and exit code 2."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # not every terminal has µ and σ
    try:
        app(arguments, prog_name="photontrack")
    except PhotonTrackError as error:
        print(f"Error: {error}", file=sys.stderr)
        raise SystemExit(2) from None
