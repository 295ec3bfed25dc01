"""How much solar can a feeder host, and is this set of installations acceptable?

    with hostcap.connect() as client:
        study = client.upload(hostcap.read_study("study.toml"))
        best = study.optimize(hostcap.Risk(nu=0.9, gamma=0.8))

The names in `__all__`, `hostcap.aio` and the stubs in `hostcap.v1` are the public interface.
"""

import lazy_loader

# Names load on first use, as __init__.pyi lists them, so that the command line starts at once.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
