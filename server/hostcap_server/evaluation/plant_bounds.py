"""Proven bounds on the limits' values with one more plant, for many buses and sizes at once.

A network offers them where its structure makes them much cheaper than its power flow.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from hostcap.study import Floats
from hostcap_server.evaluation.scenarios import ScenarioSet
from hostcap_server.kernels.arrays import Flags, Indices
from hostcap_server.kernels.physics import Physics
from hostcap_server.kernels.threads import Job


@dataclass(frozen=True, slots=True)
class Trials:
    """Alternatives for the network's last site, each tried alone beside what is installed.

    `bus` counts in `Network.plant_buses`. A trial whose `side` is 1 gets upper bounds on the
    values, and one whose side is −1 gets lower bounds. One whose side is 0 gets a guess between.
    Only for upper bounds does `proven` promise that the power flow has a solution.
    """

    bus: Indices
    mw: Floats
    side: Floats


@dataclass(frozen=True, slots=True)
class Recording:
    """The values to write down: limit `limit[k]` of trial `trial[k]` goes to `rows[k]`.

    `trial` is in ascending order.
    """

    trial: Indices
    limit: Indices
    rows: Floats


class PlantBounds(ABC):
    """The bounds for one network, table of limits and installed configuration."""

    covered: Flags  # by limit, whether its value can be bounded. No other may be asked for.

    @abstractmethod
    def scan(
        self,
        job: Job,
        physics: Physics,
        scenarios: ScenarioSet,
        trials: Trials,
        recording: Recording,
        thresholds: Floats,
    ) -> tuple[Flags, Floats]:
        """Whether each trial's power flow is proven to exist, and the surplus over `thresholds`.

        `thresholds` is trials × limits for the first trials, and infinite where no tally is
        wanted. The surplus is as in `Scan`. Nothing is known of a trial that is not proven.
        """
