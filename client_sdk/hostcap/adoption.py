"""Random adoption paths: the orders in which sites might get their solar."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from hostcap import size_limits
from hostcap.errors import Fault, InvalidInputError, raise_faults
from hostcap.study import Floats, as_floats


def adoption_paths(
    size_mw: ArrayLike,
    count: int,
    *,
    seed: int = 0,
    spread: float = 0.0,
    likelihood: ArrayLike | None = None,
    steps_per_site: int = 1,
) -> Iterator[Floats]:
    """Paths on which the sites get their plants one by one, each path in a new random order.

    A path is steps × sites, in MW. `size_mw` has each site's plant, in site order, and a site with
    0 gets none. `spread` takes up to that share off each plant, at random on each path, so that
    `size_mw` can be the sites' `max_mw`. A site with twice the `likelihood` is twice as likely to
    be next. With `steps_per_site`, each plant comes in that many equal parts, each in its own turn.

    The same seed gives the same paths, and a larger `count` only adds to them.
    """
    sizes = _by_site("size_mw", size_mw, size_limits.CAPACITY_MW)
    odds = np.ones_like(sizes) if likelihood is None else _by_site("likelihood", likelihood, 1e300)
    faults = [
        Fault(name, f"must be a whole number of {least} or more, but is {value!r}")
        for name, value, least in (
            ("count", count, 0),
            ("seed", seed, 0),
            ("steps_per_site", steps_per_site, 1),
        )
        if not isinstance(value, int | np.integer) or value < least
    ]
    if not 0 <= spread <= 1:
        faults.append(Fault("spread", f"must be from 0 to 1, but is {spread:g}"))
    if len(odds) != len(sizes):
        faults.append(Fault("likelihood", f"has {len(odds)} values for {len(sizes)} sites"))
    elif not len(adopters := np.flatnonzero((sizes > 0) & (odds > 0))):
        faults.append(Fault("size_mw", "leaves no site that could get a plant"))
    raise_faults(faults)
    if len(adopters) * steps_per_site * sizes.nbytes > size_limits.MESSAGE_BYTES:
        raise InvalidInputError.of(Fault("steps_per_site", "makes a path larger than 64 MiB"))
    parts = np.repeat(adopters, steps_per_site)

    def path(number: int) -> Floats:
        random = np.random.default_rng([seed, number])
        # Each part waits an exponential time, so the next one is drawn by its likelihood.
        order = parts[np.argsort(random.exponential(size=len(parts)) / odds[parts])]
        built = np.cumsum(order[:, None] == np.arange(len(sizes)), axis=0) / steps_per_site
        return np.asarray(built * sizes * (1 - spread * random.random(len(sizes))))

    return map(path, range(count))


def _by_site(name: str, given: ArrayLike, most: float) -> Floats:
    values = as_floats(name, given)
    if values.ndim != 1 or not ((values >= 0) & (values <= most)).all():
        raise InvalidInputError.of(Fault(name, f"needs a number from 0 to {most:g} for each site"))
    return values
