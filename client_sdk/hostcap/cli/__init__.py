"""The `hostcap` command. Numerical libraries load only once a command runs."""

from typing import Any

import click

from hostcap.cli.certify import certify
from hostcap.cli.demo import demo
from hostcap.cli.display import printable
from hostcap.cli.fleet import fleet
from hostcap.cli.flexible import curtail, export_limits
from hostcap.cli.headroom import headroom
from hostcap.cli.init import init
from hostcap.cli.loadtest import loadtest
from hostcap.cli.operations import operations
from hostcap.cli.optimize import optimize
from hostcap.cli.planning import bootstrap, holdout, sweep, upgrades
from hostcap.cli.powerflow import powerflow
from hostcap.cli.report import report
from hostcap.cli.serve import serve
from hostcap.cli.solvers import solvers
from hostcap.cli.studies import studies
from hostcap.cli.validate import validate
from hostcap.errors import HostcapError


class _Commands(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except HostcapError as error:
            raise click.ClickException(printable(str(error))) from None


def _version(ctx: click.Context, _: click.Parameter, wanted: bool) -> None:
    if wanted:
        from importlib import metadata

        found = (
            d for name in ("hostcap", "hostcap-client") for d in metadata.distributions(name=name)
        )
        click.echo(f"hostcap {next((each.version for each in found), 'unknown')}")
        ctx.exit()


@click.group(
    cls=_Commands,
    commands=[
        bootstrap,
        certify,
        curtail,
        demo,
        export_limits,
        fleet,
        headroom,
        holdout,
        init,
        loadtest,
        operations,
        optimize,
        powerflow,
        report,
        serve,
        solvers,
        studies,
        sweep,
        upgrades,
        validate,
    ],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.option(
    "--version", is_flag=True, expose_value=False, callback=_version, help="Show the version."
)
def main() -> None:
    """How much solar can a feeder host, and is this set of installations acceptable?"""
