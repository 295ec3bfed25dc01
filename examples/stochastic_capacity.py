"""Stochastic hosting capacity: the solar installed at the first violation, over 1,000 random paths.

Usage: python examples/stochastic_capacity.py [STUDY [PATHS]]    (without STUDY, the synthetic demo)
"""

import sys
from collections import Counter

import numpy as np

import hostcap


def main() -> None:
    source = hostcap.read_study(sys.argv[1]) if len(sys.argv) > 1 else hostcap.demo_study()
    count = int(sys.argv[2]) if len(sys.argv) > 2 else 1000
    risk = hostcap.Risk(nu=0.9, gamma=0.8)
    with hostcap.connect() as client:
        study = client.upload(source)
        # Plants of random sizes that add up to more than the feeder can host, in 100 steps or more.
        even_mw = (study.optimize(risk).total_mw or 1.0) / len(study.sites)
        sizes, parts = np.minimum(study.info.max_mw, 2 * even_mw), -(-100 // len(study.sites))
        paths = hostcap.adoption_paths(sizes, count, spread=0.5, steps_per_site=parts)

        capacities_mw, limits, checked, solved = [], Counter[str](), 0, 0
        for path in paths:
            checks = study.check_many(path, risk)
            # The last acceptable step before the first that is not.
            stop = int(np.argmin([*checks.acceptable, False]))
            capacities_mw.append(path[stop - 1].sum() if stop else 0.0)
            limits[str(checks[stop].limit or "undecided") if stop < len(path) else "none"] += 1
            checked += len(checks)
            solved += sum(check.source == "solver" and not check.remembered for check in checks)

    print(f"{count:,} paths and {checked:,} checks, of which the solver answered {solved:,}.")
    print("Capacity before the first violation:")
    for share in (0, 5, 25, 50, 75, 95, 100):
        print(f"  {share:3}th percentile {np.percentile(capacities_mw, share):8.3f} MW")
    print("What stops a path:")
    for limit, times in limits.most_common(5):
        print(f"  {times / count:6.1%} {limit}")


if __name__ == "__main__":
    main()
