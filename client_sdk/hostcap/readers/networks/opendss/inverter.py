"""The output of an OpenDSS PVSystem, for any sun and temperature."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hostcap.study import Floats


@dataclass(frozen=True)
class Curve:
    """Straight lines through points, which go on past both ends."""

    x: tuple[float, ...] = (0.0,)
    y: tuple[float, ...] = (1.0,)

    def at(self, where: Floats) -> Floats:
        x, y = np.array(self.x), np.array(self.y)
        if len(x) == 1:
            return np.full_like(where, y[0])
        left = np.clip(np.searchsorted(x, where) - 1, 0, len(x) - 2)
        run = x[left + 1] - x[left]
        slope = np.divide(y[left + 1] - y[left], run, out=np.zeros_like(run), where=run != 0)
        return np.asarray(y[left] + slope * (where - x[left]))


@dataclass(frozen=True, kw_only=True)
class Inverter:
    """Powers are in kW, kvar and kVA. It holds `power_factor`, or `kvar` where that is None.

    It gives no reactive power below `no_vars_kw`, and its full range from `full_vars_kw`.
    If it is `steered` by a control, its output here is only the active power that is available.
    """

    panel_kw: float
    temperature: float
    by_temperature: Curve
    efficiency: Curve
    kva: float
    most_kw: float
    cut_in_kw: float
    cut_out_kw: float
    power_factor: float | None
    kvar: float
    most_kvar: float
    most_absorbed_kvar: float
    no_vars_kw: float
    full_vars_kw: float
    vars_need_sun: bool
    watt_priority: bool
    power_factor_priority: bool
    steered: bool = False

    def nominal(self) -> tuple[float, float]:
        kw, kvar = self.output(np.ones(1), np.array([self.temperature]))
        return float(kw[0]), float(kvar[0])

    def output(self, sun: Floats, temperature: Floats) -> tuple[Floats, Floats]:
        """Active and reactive power at times that follow each other."""
        panel = self.panel_kw * sun * self.by_temperature.at(temperature)
        running = self._running(panel)
        kw = np.minimum(panel * self.efficiency.at(panel / self.kva), self.most_kw) * running
        if self.steered:
            return kw, np.zeros_like(kw)
        if self.power_factor is None:
            wanted = np.full_like(kw, self.kvar)
        else:
            wanted = kw * kvar_per_kw(self.power_factor)
        ramping = kw < self.full_vars_kw
        share = np.divide(kw, self.full_vars_kw, out=np.ones_like(kw), where=ramping)
        kvar = np.clip(wanted, -share * self.most_absorbed_kvar, share * self.most_kvar)
        if self.power_factor_priority:
            kw *= np.divide(kvar, wanted, out=np.ones_like(kw), where=(wanted != 0) & ~ramping)
        kvar *= (kw >= self.no_vars_kw) & (running | (not self.vars_need_sun))
        return self._within_rating(kw, kvar)

    def _running(self, panel_kw: Floats) -> NDArray[np.bool_]:
        """Between cut-out and cut-in it stays as it was, and it begins switched on."""
        running, states = True, []
        for power in panel_kw.tolist():
            running = power >= (self.cut_out_kw if running else self.cut_in_kw)
            states.append(running)
        return np.array(states, bool)

    def _within_rating(self, kw: Floats, kvar: Floats) -> tuple[Floats, Floats]:
        if self.power_factor_priority:
            scale = self.kva / np.maximum(np.hypot(kw, kvar), self.kva)
            return kw * scale, kvar * scale
        if self.watt_priority:
            kw = np.minimum(kw, self.kva)
            room = np.sqrt(self.kva**2 - kw**2)
            return kw, np.clip(kvar, -room, room)
        return np.minimum(kw, np.sqrt(np.maximum(self.kva**2 - kvar**2, 0))), kvar


def kvar_per_kw(power_factor: float) -> float:
    return float(np.sign(power_factor) * np.sqrt(max(1 / power_factor**2 - 1, 0)))
