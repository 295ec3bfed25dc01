"""Sets of scenarios, as the power flows take them."""

from dataclasses import dataclass

import numpy as np

from hostcap.study import Floats
from hostcap_server.kernels.arrays import Indices


@dataclass(frozen=True)
class ScenarioSet:
    """Columns of a network's profiles, and their weights.

    A sample only steers a search, so a network may solve it approximately.
    """

    columns: Indices
    weights: Floats
    is_sample: bool = False

    def __len__(self) -> int:
        return len(self.columns)

    def __getitem__(self, part: slice) -> "ScenarioSet":
        return ScenarioSet(self.columns[part], self.weights[part], self.is_sample)

    def sample(self, size: int) -> "ScenarioSet":
        """One scenario from each equal slice of the weight.

        Its place in the slice moves by the golden ratio, so it cannot fall in step with the day.
        """
        total = self.weights.sum()
        if len(self) <= size:
            return ScenarioSet(self.columns, self.weights / total, is_sample=True)
        slices = np.arange(size)
        positions = (slices + (slices * 0.6180339887498949) % 1) / size * total
        chosen = np.searchsorted(np.cumsum(self.weights), positions).clip(max=len(self) - 1)
        return ScenarioSet(self.columns[chosen], np.full(size, 1 / size), is_sample=True)
