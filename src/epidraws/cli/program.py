"""The program `epidraws`: its list of commands, and how it shows warnings and errors."""

import atexit
import gc
import sys
import warnings

import typer

from epidraws.cli import decisions, diagnose, export, fitting, network, studies, survival, tables
from epidraws.cli.exit_status import BAD_INPUT
from epidraws.core.errors import EpidrawsWarning, InputError

_OBJECTS_BETWEEN_COLLECTIONS = 50_000

app = typer.Typer(
    help="A Bayesian estimation workbench for disease models.\n\n"
    "Exit status: 0 done; 2 bad input; 3 results written, but not converged.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

# In the order that --help shows them.
app.command("list")(studies.list_studies)
app.command("new")(studies.new)
app.command("run")(studies.run)
app.command("peek")(tables.peek)
app.command("life-table")(tables.life_table)
app.command("incidence")(fitting.incidence)
app.command("multi-state")(fitting.multi_state)
app.command("pool")(fitting.pool)
app.command("network")(network.network)
app.command("survival")(survival.survival)
app.command("diagnose")(diagnose.diagnose)
app.command("export")(export.export)
app.command("cea")(decisions.cea)


def main(arguments: list[str] | None = None) -> None:
    """Run a command and exit. A fault in the user's input gives one line, and no traceback."""
    if arguments is None:  # Then it is no call from Python, and the process is ours alone.
        _collect_less_garbage()
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # A console may lack a label's letters.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Other libraries' warnings name nothing a user can mend.
        warnings.simplefilter("default", EpidrawsWarning)
        warnings.showwarning = _show_warning
        try:
            app(arguments, prog_name="epidraws")
        except MemoryError:
            print("Error: out of memory. Ask for fewer draws or strata.", file=sys.stderr)
            sys.exit(BAD_INPUT)
        except (InputError, OSError) as error:
            print(f"Error: {error}", file=sys.stderr)
            sys.exit(BAD_INPUT)


def _collect_less_garbage() -> None:
    """Importing makes many objects and no garbage, and at exit none needs collecting."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    """Print a warning without the file and line that raised it."""
    print(f"Warning: {message}", file=sys.stderr)
