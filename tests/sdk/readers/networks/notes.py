import hostcap


def notes_of(network, **keys):
    bus = hostcap.read_network(network, **keys).buses[-1].name
    sites = {"name": ["a"], "bus": [bus], "max_mw": [1], "profile": ["sun"]}
    study = hostcap.read_study(
        network=network, sites=sites, load=[1.0], solar={"sun": [1.0]}, **keys
    )
    return "\n".join(study.notes)
