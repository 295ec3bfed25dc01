"""The ways in which a pandapower net is given: as an object, as JSON, or by a SimBench code."""

from collections.abc import Mapping

from hostcap.readers.files import decode
from hostcap.readers.networks.given import Given
from hostcap.readers.networks.network import Network
from hostcap.readers.networks.options import NetworkOptions
from hostcap.readers.networks.pandapower.json_file import load_net
from hostcap.readers.networks.pandapower.net import pandapower_network
from hostcap.readers.networks.pandapower.simbench_grid import is_simbench_code, load_grid
from hostcap.readers.reading import Reading, refusal


def recognises(given: Given) -> bool:
    if isinstance(given.source, Mapping):
        return "bus" in given.source and "ext_grid" in given.source
    return _is_pickle(given) or given.has_suffix(".json") or given.text.lstrip().startswith("{")


def read(given: Given, options: NetworkOptions, reading: Reading) -> Network:
    if _is_pickle(given):
        raise refusal(given.name, "is a pickle, which could run code; save the net with to_json")
    if isinstance(given.source, Mapping):
        net = given.source
    else:
        net = load_net(given.name, decode(given.name, given.data, reading))
    return pandapower_network(given.name, net, reading, fixed_generators=options.fixed_generators)


def is_simbench(given: Given) -> bool:
    return given.path is not None and is_simbench_code(given.path)


def read_simbench(given: Given, options: NetworkOptions, reading: Reading) -> Network:
    net = load_grid(given.name)
    return pandapower_network(given.name, net, reading, fixed_generators=options.fixed_generators)


def _is_pickle(given: Given) -> bool:
    return given.data.startswith(b"\x80") or given.has_suffix(".p", ".pkl", ".pickle")
