"""`hostcap init`."""

from pathlib import Path
from typing import Any

import click

from hostcap.cli.display import say
from hostcap.cli.options import PATH
from hostcap.cli.powerflow import network_options
from hostcap.errors import raise_faults


@click.command()
@click.argument("network", type=PATH)
@click.option(
    "--out",
    "folder",
    type=PATH,
    default=".",
    metavar="FOLDER",
    help="Where to write.  [default: this folder]",
)
@network_options
def init(network: Path, folder: Path, **options: Any) -> None:
    """Write a study to start from. No file is overwritten.

    NETWORK is an OpenDSS script, a MATPOWER case, a pandapower JSON file, a SimBench code, or a
    folder or workbook of bus and line tables.
    """
    from hostcap.readers.networks.formats import open_network
    from hostcap.readers.networks.options import NetworkOptions
    from hostcap.readers.reading import Reading
    from hostcap.readers.study.starter import write_starter

    reading, settings = Reading(), NetworkOptions(**options)
    opened = open_network(network, settings, reading)
    raise_faults(reading.faults)
    paths = write_starter(folder, network, opened, settings)
    say(f"Wrote {', '.join(map(str, paths))}", "bold")
    say("The sites are examples at the ends of the feeder: replace them with your own.")
    if not any(path.name == "load.csv" for path in paths) and opened.shapes.used():
        say("The loads follow the script's own shapes.")
        say("The solar file is a cloudless placeholder: replace it before you trust a figure.")
    elif not opened.profiles:
        say("The load and solar files are placeholders: replace them before you trust a figure.")
    say(f"Then check the study: hostcap validate {paths[0]}")
