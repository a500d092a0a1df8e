"""The list of commands."""

import typer

from ino_tensor.cli.demo import demo
from ino_tensor.cli.info import info
from ino_tensor.cli.predict import predict
from ino_tensor.cli.reproduce import reproduce
from ino_tensor.cli.train import train

app = typer.Typer(
    help="Train an operator for a parametric PDE once, then solve for any input field with a guaranteed error bound.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command()(demo)
app.command()(train)
app.command()(predict)
app.command()(info)
app.command()(reproduce)
