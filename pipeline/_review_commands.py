"""The commands that review a finished run."""

import click

REVIEW_COMMANDS: list[click.Command] = []
