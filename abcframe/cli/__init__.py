"""The `abcframe` command. Each command imports what it needs when it is called."""

import sys
from typing import Annotated

import typer

from abcframe.cli import assess, plugins, prepare, sample, simulation
from abcframe.cli.commands import add_plugin_commands
from abcframe.display.console import reserve_stdout, say, show
from abcframe.errors import AbcframeError, InputError, user_traceback

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
_COMMANDS = (*prepare.COMMANDS, *simulation.COMMANDS, *sample.COMMANDS, *assess.COMMANDS)
for command in _COMMANDS:
    app.command()(command)
app.add_typer(plugins.app, name="plugins")


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        show(f"abcframe {version('abcframe')}")
        raise typer.Exit


@app.callback()
def _options(
    debug: Annotated[bool, typer.Option("--debug", help="Show the traceback of an error.")] = False,
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Bayesian inference from a simulator, by neural likelihood estimation or ABC."""


def main() -> None:
    """Run a command. Exit with 1 if it failed, 2 for bad input and 130 on an interrupt."""
    arguments = [argument for argument in sys.argv[1:] if argument != "--debug"]
    own = [*(command.__name__ for command in _COMMANDS), "plugins"]
    asked = next((argument for argument in arguments if not argument.startswith("-")), None)
    try:
        if asked not in own and "--version" not in arguments[:1]:
            add_plugin_commands(app, own, asked)
        if asked in own and not {"-h", "--help"} & set(arguments):
            reserve_stdout()
        app(arguments, prog_name="abcframe", obj=own)
    except Exception as error:
        if "--debug" in sys.argv:
            import traceback

            traceback.print_exc()
        say(f"Error: {_explanation(error)}", "red")
        sys.exit(2 if isinstance(error, InputError) else 1)


def _explanation(error: Exception) -> str:
    if isinstance(error, AbcframeError | OSError):
        return "\n".join([str(error), *getattr(error, "__notes__", ())])
    return f"{error!r}. --debug shows the whole traceback.\n{user_traceback(error)}".rstrip()
