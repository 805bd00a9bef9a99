"""The ``qpt-ml`` entry point."""

import sys

import typer

from .. import __version__
from ..threads import shorten_spinning
from .design import design
from .errors import plain_errors
from .fidelity import fidelity
from .gateset import gateset
from .noise import noise
from .reconstruct import reconstruct

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
for command in (reconstruct, gateset, design, fidelity):
    app.command()(command)
app.add_typer(noise, name="noise")


@app.callback(invoke_without_command=True)
def _root(version: bool = typer.Option(False, "--version", help="Print the version.")) -> None:
    """Quantum process tomography as machine learning."""
    if version:
        print(__version__)


@app.command(
    "train",
    add_help_option=False,
    context_settings={"allow_extra_args": True, "ignore_unknown_options": True},
)
def _train(context: typer.Context) -> None:
    """Train a model, with Hydra overrides: qpt-ml train model=dnn_qpt."""
    from .train import train

    train(context.args)


def main() -> None:
    """Run the command line."""
    shorten_spinning()
    with plain_errors():
        app(sys.argv[1:], prog_name="qpt-ml")
