"""`hostcap powerflow`."""

import math
from pathlib import Path
from typing import Literal

import click

import hostcap
from hostcap.cli.display import count, say, show_json, show_table
from hostcap.cli.options import PATH, Connection, connection_options


@click.command()
@click.argument("network", type=PATH)
@click.option(
    "--impedance-unit",
    type=click.Choice(["pu", "ohm"]),
    help="The unit of the case's r and x.  [default: pu]",
)
@click.option("--source-voltage-pu", type=float, help="Replaces the case's set point.")
@connection_options
def powerflow(
    network: Path,
    impedance_unit: Literal["pu", "ohm"] | None,
    source_voltage_pu: float | None,
    connection: Connection,
) -> None:
    """Solve one AC power flow at nominal load.

    NETWORK is a MATPOWER case, or a study file.
    """
    from_study = network.is_dir() or network.suffix.lower() == ".toml"
    if from_study and (impedance_unit or source_voltage_pu is not None):
        raise click.UsageError("a study file sets its own impedance unit and source voltage")
    with connection.open() as (client, activity):
        activity.say("Solving the power flow (the very first run also compiles the engine)")
        if from_study:
            feeder = hostcap.read_study(network).feeder
        else:
            feeder = hostcap.read_network(
                network, impedance_unit=impedance_unit or "pu", source_voltage_pu=source_voltage_pu
            )
        flow = client.power_flow(feeder, timeout=connection.timeout)
    if connection.as_json:
        keys = ("voltage_pu", "loss_mw", "active_mw", "reactive_mvar")
        show_json({key: getattr(flow, key) for key in keys})
    else:
        _show(feeder, flow)


def _show(feeder: "hostcap.Feeder", flow: "hostcap.PowerFlow") -> None:
    voltage = flow.voltage_pu
    lowest, highest = (extreme(voltage, key=voltage.__getitem__) for extreme in (min, max))
    say(f"{count(len(voltage), 'bus', 'buses')}, {flow.loss_mw:.6f} MW lost", "bold")
    say(
        f"Voltage from {voltage[lowest]:.4f} p.u. (bus {lowest})"
        f" to {voltage[highest]:.4f} p.u. (bus {highest})"
    )
    show_table(("Bus", ">Voltage p.u."), ((bus, f"{pu:.4f}") for bus, pu in voltage.items()))
    rows = []
    for branch in feeder.branches:
        active, reactive = flow.active_mw[branch.name], flow.reactive_mvar[branch.name]
        rating = branch.rating_mva
        loading = f"{math.hypot(active, reactive) / rating:.1%}" if rating else ""
        rows.append(
            (branch.name, f"{active:.4f}", f"{reactive:.4f}", "open" if branch.open else loading)
        )
    show_table(("Branch", ">MW", ">Mvar", ">Loading"), rows)
