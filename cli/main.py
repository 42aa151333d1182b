"""The `dayahead` command."""

import atexit
import gc
import os
import sys
from typing import Annotated

import typer

from .. import __version__
from ..errors import DayaheadError
from . import (
    accept,
    backfill,
    backtest,
    demo,
    experiment,
    export,
    forecast,
    init,
    models,
    pretrain,
    prune,
    publish,
    read,
    rename,
    report,
    score,
    serve,
    status,
    validate,
    withdraw,
)

PANELS = {
    "Start": (demo, init, read, validate),
    "Forecast": (forecast, backfill, score, publish, serve),
    "Look": (status, report, export),
    "Compare and improve": (models, backtest, experiment, pretrain),
    "Look after the store": (withdraw, accept, rename, prune),
}

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for _panel, _modules in PANELS.items():
    for _module in _modules:
        app.command(_module.__name__.rpartition(".")[2], rich_help_panel=_panel)(_module.command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"dayahead {__version__}")
        raise typer.Exit


@app.callback()
def _main(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Show the version.")] = False,
) -> None:
    """Forecast tomorrow's electricity load of buildings, and say how wrong it may be."""


def main() -> None:
    # Each full collection walks the million objects of torch, Prefect and Great Expectations, also at exit.
    gc.set_threshold(20_000)
    atexit.register(gc.freeze)
    try:
        app()
    except DayaheadError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(error.exit_status)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except MemoryError:
        sys.exit("error: out of memory. Use fewer workers or a shorter history, or split the largest file.")


if __name__ == "__main__":
    main()
