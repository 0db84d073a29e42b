"""The command that prints a settings file or a batch file to start from."""

import click

from sarfocus.cli import options


@options.command
@click.option("--batch", "for_batch", is_flag=True, help="Print a batch file instead.")
def template(for_batch: bool) -> None:
    """Print a commented settings file with every default."""
    from sarfocus.io.settings_file import commented_defaults
    from sarfocus.survey import batch_file

    click.echo("\n".join(batch_file.template() if for_batch else commented_defaults()))
