"""Estimates of the limits' values with one more plant, from a network's sensitivities.

They steer a search, or are shown as estimates. They are never a verdict.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable

from hostcap.study import Floats
from hostcap_server.evaluation.scenarios import ScenarioSet
from hostcap_server.kernels.arrays import Indices

# From a size in MW and some limits: limits × scenarios. None if the power flow seems to have no
# solution in one of them.
Values = Callable[[float, Indices], Floats | None]


class PlantEstimates(ABC):
    """The estimates for one network, table of limits and installed configuration."""

    sample: ScenarioSet
    output: Floats  # the plant's, for each MW, by place in the sample
    base: Floats  # limits × sample: the true values without it
    typical: Indices  # a few places at which it puts out much, from light load to heavy

    @abstractmethod
    def at(self, bus: str) -> tuple[Values, Values]:
        """For the network's last site at this bus: in the whole sample, and at the typical places.

        Threads may call it at once.
        """
