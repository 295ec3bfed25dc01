"""`hostcap powerflow`."""

import os
from pathlib import Path
from typing import Any

import click

import hostcap
from hostcap.cli.answers import show_notes
from hostcap.cli.circuit_flow import show_circuit_flow
from hostcap.cli.display import say, show_json, show_table
from hostcap.cli.options import PATH, Command, Connection, connection_options, feeder_faults
from hostcap.cli.subject import refuse_stored
from hostcap.errors import InvalidInputError
from hostcap.phrases import count

_CIRCUIT_KEYS = ("node_voltage_pu", "loading", "taps", "closed_steps")


def network_options(command: Command) -> Command:
    """The study file's keys that a network may need in order to be read at all."""
    for option in (
        click.option(
            "--fixed-generators",
            is_flag=True,
            help="Treat generators that hold their voltage as fixed injections.",
        ),
        click.option("--source-voltage-pu", type=float, help="Replaces the network's set point."),
        click.option(
            "--impedance-unit",
            type=click.Choice(["pu", "ohm"]),
            help="The unit of r and x in a MATPOWER case [default: pu], or in one table.",
        ),
        click.option(
            "--base-kv", type=float, help="The line-to-line voltage of one table of branches."
        ),
    ):
        command = option(command)
    return command


@click.command()
@click.argument("network", type=PATH)
@network_options
@connection_options
def powerflow(network: Path, connection: Connection, **options: Any) -> None:
    """Solve one AC power flow at nominal load.

    NETWORK is a study file, or a network: MATPOWER, pandapower, SimBench, OpenDSS, PyPSA, ding0,
    power-grid-model, CIM, or tables of buses and lines.
    """
    from hostcap.readers.networks.formats import open_network
    from hostcap.readers.networks.options import NetworkOptions
    from hostcap.readers.study.study_file import Draft

    from_study = network.suffix.lower() == ".toml" or os.path.lexists(network / "study.toml")
    if from_study and NetworkOptions(**options) != NetworkOptions():
        raise click.UsageError("a study file sets its network's options itself")
    with connection.open() as (client, activity):
        activity.say("Reading the network")
        draft = Draft.read(network, {}) if from_study else Draft()
        if not from_study:
            with draft.reading.collecting():
                opened = open_network(network, NetworkOptions(**options), draft.reading)
                draft.feeder = opened.feeder
        activity.say("Solving the power flow (the very first run also compiles the engine)")
        feeder, faults = draft.feeder, draft.reading.faults
        if faults or feeder is None:
            refuse_stored(str(network), client, connection.timeout, "powerflow")
            raise InvalidInputError.of(*faults, *feeder_faults(client, feeder))
        flow = client.power_flow(feeder, timeout=connection.timeout)
    if connection.as_json:
        keys: tuple[str, ...] = ("voltage_pu", "loss_mw", "active_mw", "reactive_mvar")
        keys += _CIRCUIT_KEYS if isinstance(feeder, hostcap.Circuit) else ()
        show_json({key: getattr(flow, key) for key in keys} | {"notes": draft.reading.notes})
        return
    if isinstance(feeder, hostcap.Circuit):
        show_circuit_flow(feeder, flow)
    else:
        _show(feeder, flow)
    show_notes(draft.reading.notes)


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
        loading = f"{flow.loading[branch.name]:.1%}" if branch.name in flow.loading else ""
        rows.append(
            (branch.name, f"{active:.4f}", f"{reactive:.4f}", "open" if branch.open else loading)
        )
    show_table(("Branch", ">MW", ">Mvar", ">Loading"), rows)
