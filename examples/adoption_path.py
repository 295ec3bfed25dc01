"""When does a growing fleet of solar stop being acceptable, and what stops it?

Usage: python examples/adoption_path.py [STUDY]    (without STUDY, the synthetic demo)
"""

import sys

import numpy as np

import hostcap


def main() -> None:
    source = hostcap.read_study(sys.argv[1]) if len(sys.argv) > 1 else hostcap.demo_study()
    risk = hostcap.Risk(nu=0.9, gamma=0.8)
    years = np.arange(2030, 2046)
    with hostcap.connect() as client:
        study = client.upload(source)
        # Every site fills along the same S-curve.
        adoption_path = np.outer(1 / (1 + np.exp((2037 - years) / 2.5)), study.info.max_mw)

        for year, check in zip(years, study.check_many(adoption_path, risk), strict=True):
            print(year, check.verdict, check.source)

        path = study.check_path(adoption_path, risk)
        if path.first_unacceptable is None:
            print("The whole path is acceptable.")
        elif path.crossing_mw is None:
            print(f"The feeder fails with no new solar: {path.limit}.")
        else:
            year, total = years[path.first_unacceptable], path.crossing_mw.sum()
            print(f"On the way to {year}, at {total:.2f} MW, it meets a limit: {path.limit}.")


if __name__ == "__main__":
    main()
