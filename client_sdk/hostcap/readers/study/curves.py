"""The study file's own volt-var and volt-watt curves, for all sites or by site."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

from hostcap.errors import Fault
from hostcap.inverters import Control, Point
from hostcap.readers.names import Names
from hostcap.readers.reading import quoted
from hostcap.site_rules import curve_problems
from hostcap.study import Site

# Each key, with the least share that its curve may have.
CURVES = {"volt_var_curve": -1, "volt_watt_curve": 0}


def curve_setting_problems(settings: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """Each key whose curve is at fault, with the point."""
    for key in (key for key in CURVES if key in settings):
        given = settings[key]
        for site, points in given.items() if isinstance(given, Mapping) else [("", given)]:
            name = f"{key} of site {quoted(str(site))}" if site else key
            if not isinstance(points, list | tuple) or not points:
                yield key, f"{name} must be a list of points, such as [[1.06, 1.0], [1.1, 0.2]]"
            elif wrong := [at for at, point in enumerate(points) if not _is_point(point)]:
                yield key, f"{name}, point {wrong[0] + 1}, must be [voltage in p.u., share]"
            else:
                yield from ((key, flaw) for flaw in curve_problems(name, points, CURVES[key]))


def with_curves(
    sites: list[Site], settings: Mapping[str, Any], source: str, faults: list[Fault]
) -> list[Site]:
    """The sites, each with the curves that are given for its control."""
    for key in (key for key in CURVES if key in settings):
        given, followers = settings[key], [site.name for site in sites if _follows(site, key)]
        controls = f"{key.removesuffix('_curve')} or {Control.VOLT_VAR_WATT}"
        if isinstance(given, Mapping):
            find = Names(followers).find
            by_site = {find(str(name)): points for name, points in given.items()}
            faults += [
                Fault(source, f"{key} names {quoted(name)}, which is no site under {controls}")
                for name in map(str, given)
                if find(name) is None
            ]
        else:
            by_site = dict.fromkeys(followers, given)
            if not followers:
                faults.append(
                    Fault(source, f"{key} has no effect: no site's control is {controls}")
                )
        sites = [
            _with(site, key, by_site[site.name]) if site.name in by_site else site for site in sites
        ]
    return sites


def _follows(site: Site, key: str) -> bool:
    inverter = site.inverter()
    return bool(inverter and getattr(inverter, key.removesuffix("_curve")))


def _with(site: Site, key: str, points: list[Point]) -> Site:
    curve: dict[str, Any] = {
        key: tuple((float(voltage), float(share)) for voltage, share in points)
    }
    return replace(site, **curve)


def _is_point(point: Any) -> bool:
    return (
        isinstance(point, list | tuple)
        and len(point) == 2
        and all(isinstance(each, Real) and not isinstance(each, bool) for each in point)
        and all(abs(each) < 1e300 or isinstance(each, float) for each in point)
    )
