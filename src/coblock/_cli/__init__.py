"""The `coblock` command."""

import io
import os
import sys
from typing import Any

import click

from coblock._cli.commands import convert, doctor, fit, info, predict, sample, score
from coblock._cli.watch import is_broken_pipe


class _Commands(click.Group):
    """Turns the errors that a user can cause into one message and a non-zero exit."""

    def main(self, *arguments: Any, **options: Any) -> Any:
        if isinstance(sys.stdout, io.TextIOWrapper):  # its code page may lack a name's letters
            sys.stdout.reconfigure(errors="backslashreplace")
        return super().main(*arguments, **options)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            result = super().invoke(ctx)
            sys.stdout.flush()
        except (click.exceptions.Exit, click.Abort):
            raise
        except (ValueError, TypeError, OSError, MemoryError, RuntimeError, ImportError) as error:
            if is_broken_pipe(error):  # the reader, such as `head`, has all it wants
                os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
                ctx.exit(141)
            raise click.ClickException(str(error) or "The machine ran out of memory.") from None
        return result


@click.group(
    cls=_Commands,
    commands=[fit, predict, info, score, sample, convert, doctor],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(package_name="coblock", prog_name="coblock")
def main() -> None:
    """Find communities in multi-layer bipartite and directed networks."""
