"""Estimates of memory, made before it is taken."""

import contextlib
from pathlib import Path

import psutil

from hostcap.errors import ProgramTooLargeError
from hostcap_server.conic.settings import Formulation
from hostcap_server.radial.network import RadialNetwork

# Per line and group: cvxpy's copies, and Clarabel's factors.
_PROGRAM_BYTES = {Formulation.RELAXED: 24_000, Formulation.CONSERVATIVE: 36_000}
# Per line and scenario: the recovery's state, and the flows that are checked.
_FLOW_BYTES = 220
# How much more it all takes where ratings are currents, which apply at both ends.
_WITH_CURRENTS = 1.5
# Per pair of lines: the dense responses, and the recovery's matrices.
_RESPONSE_BYTES = 400


def needed_bytes(network: RadialNetwork, formulation: Formulation, groups: int) -> int:
    """For a program on so many groups, and for a flow in every scenario."""
    lines, scenarios = int((network.tree.nodes["parent"] >= 0).sum()), len(network.scenarios)
    by_line = _PROGRAM_BYTES[formulation] * groups + _FLOW_BYTES * scenarios
    by_profile = 32 * scenarios + 200 * lines
    factor = _WITH_CURRENTS if network.tree.nodes["far_rated_w"].any() else 1
    return (
        int(factor * lines * (by_line + _RESPONSE_BYTES * lines))
        + network.profiles.shape[1] * by_profile
    )


def available_bytes() -> int:
    """What the machine has left, or the container if that is less."""
    available = int(psutil.virtual_memory().available)
    group = Path("/sys/fs/cgroup")
    with contextlib.suppress(OSError, ValueError, KeyError):
        usage = dict(line.split() for line in (group / "memory.stat").read_text().splitlines())
        available = min(available, int((group / "memory.max").read_text()) - int(usage["anon"]))
    return available


def require(network: RadialNetwork, formulation: Formulation, groups: int, allowed: int) -> None:
    needed = needed_bytes(network, formulation, groups)
    if needed > allowed:
        single = groups == len(network.scenarios)
        raise ProgramTooLargeError(
            f"the program on {groups} {'scenarios' if single else 'groups of scenarios'} would "
            f"take about {needed / 1e9:.2g} GB of memory, and {allowed / 1e9:.2g} GB can be had; "
            f"use {'the adaptive method or ' if single else ''}fewer scenarios"
        )
