"""A synthetic year of load and sun, by the day of the year and the hour of the day."""

import numpy as np

from hostcap.study import Floats


def load_shape(random: np.random.Generator, day: Floats, hour: Floats) -> Floats:
    """A blend of homes and business, highest in winter and in summer, with a peak of 1."""

    def hump(centre: float, width: float) -> Floats:
        return np.exp(-(((hour - centre) / width) ** 2))

    homes = 0.35 + 0.25 * hump(7.5, 1.8) + 0.65 * hump(19, 2.8)
    business = 0.3 + 0.6 * hump(13, 4.5) * (day % 7 < 5)
    share = random.uniform(0.5, 1.0)
    season = 1 + 0.15 * np.cos(4 * np.pi * (day - 20) / 365)
    shape = (share * homes + (1 - share) * business) * season * random.lognormal(0, 0.06, len(day))
    return np.asarray(shape / shape.max())


def solar_shapes(random: np.random.Generator, day: Floats, hour: Floats) -> dict[str, Floats]:
    """Panels at 38° north that face three ways, under clouds that they share."""
    clearness = random.beta(4, 1.2, 365)[day.astype(int)]
    sky = np.clip(clearness + random.normal(0, 0.05, len(day)), 0.05, 1)
    turns = {"east": -2.0, "south": 0.0, "west": 2.0}
    facing = {name: sun_height(day, hour - turn) for name, turn in turns.items()}
    return {name: sky * np.sqrt(sun_height(day, hour) * each) for name, each in facing.items()}


def sun_height(day: Floats, hour: Floats) -> Floats:
    """The sine of the sun's height at 38° north, and 0 at night."""
    latitude = np.radians(38)
    declination = np.radians(-23.44) * np.cos(2 * np.pi * (day + 10) / 365)
    daily = np.cos(latitude) * np.cos(declination) * np.cos(np.pi * (hour - 12) / 12)
    return np.asarray(np.maximum(np.sin(latitude) * np.sin(declination) + daily, 0))
