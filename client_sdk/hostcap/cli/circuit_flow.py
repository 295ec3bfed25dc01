"""A circuit's power flow, for people."""

import hostcap
from hostcap.cli.display import say, show_table
from hostcap.phrases import count


def show_circuit_flow(circuit: "hostcap.Circuit", flow: "hostcap.PowerFlow") -> None:
    voltage = flow.node_voltage_pu
    sizes = f"{count(len(circuit.buses), 'bus', 'buses')}, {count(len(voltage), 'node')}"
    say(f"{sizes}, {flow.loss_mw:.6f} MW lost", "bold")
    # Where there is no ground, a voltage to ground says little.
    grounded = [
        f"{bus.name}.{n}" for bus in circuit.buses if not bus.line_to_line for n in bus.phases
    ]
    if phases := [node for node in grounded if node in voltage]:
        lowest, highest = (extreme(phases, key=voltage.__getitem__) for extreme in (min, max))
        say(
            f"Phases to ground from {voltage[lowest]:.4f} p.u. ({lowest})"
            f" to {voltage[highest]:.4f} p.u. ({highest})"
        )
    _show_nodes(circuit, flow)
    show_table(
        ("Element", ">MW", ">Mvar", ">Loading"),
        (
            (
                name,
                f"{active:z.4f}",
                f"{flow.reactive_mvar[name]:z.4f}",
                f"{flow.loading[name]:.1%}" if name in flow.loading else "",
            )
            for name, active in flow.active_mw.items()
        ),
    )
    states = [
        (each.name, f"tap {round((tap - 1) / each.tap_step):+d} ({tap:.5f} p.u.)")
        for each in circuit.regulators
        if (tap := flow.taps.get(each.name))
    ]
    states += [
        (each.name, f"{flow.closed_steps[each.name]} of {count(len(each.steps), 'step')} closed")
        for each in circuit.capacitors
        if each.name in flow.closed_steps
    ]
    if states:
        show_table(("Control", "Settled at"), states)


def _show_nodes(circuit: "hostcap.Circuit", flow: "hostcap.PowerFlow") -> None:
    by_bus: dict[str, dict[int, str]] = {bus.name: {} for bus in circuit.buses}
    for name, pu in flow.node_voltage_pu.items():
        bus, _, node = name.rpartition(".")
        by_bus[bus][int(node)] = f"{pu:.4f}"
    nodes = sorted({node for own in by_bus.values() for node in own})
    show_table(
        ("Bus", ">Base kV", *(f">Node {node} p.u." for node in nodes), ""),
        (
            (
                bus.name,
                f"{bus.base_kv:g}",
                *(by_bus[bus.name].get(node, "") for node in nodes),
                f"{flow.voltage_pu[bus.name]:.4f} line to line" if bus.line_to_line else "",
            )
            for bus in circuit.buses
        ),
    )
