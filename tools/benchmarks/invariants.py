"""A million seeded runs of the daemon and a vehicle in virtual time, against the manual's invariants.

Ctrl-C prints what has been found so far. `--first SEED --runs 1 --trace` replays one run.
"""

import argparse
import logging
import sys
import time
from collections import Counter
from contextlib import nullcontext, suppress
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from tqdm import tqdm, trange

from benchmarks.stress.world import World
from solplan_planner import load_mission, plan
from solplan_policies import Policy

MISSION = Path(__file__).parents[2] / "docs/examples/patrol.yaml"
ON_DISK_EVERY = 1000


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1_000_000)
    parser.add_argument("--first", type=int, default=0, metavar="SEED")
    parser.add_argument("--trace", action="store_true", help="print every event")
    args = parser.parse_args()
    logging.disable()
    policy = plan(load_mission(MISSION)).policy
    policies = policy, Policy(replace(policy.contents, mission="another patrol"))
    seen, runs, broken, began = Counter[str](), 0, 0, time.process_time()
    with suppress(KeyboardInterrupt):
        for seed in trange(args.first, args.first + args.runs, disable=args.trace or None, leave=False):
            with nullcontext() if seed % ON_DISK_EVERY else TemporaryDirectory() as directory:
                try:
                    path = Path(directory) if directory else None
                    World(seed, policies, seen, path, print if args.trace else None).run()
                except Exception as error:  # A crash counts too.
                    tqdm.write(f"seed {seed}: {error!r:.300}")
                    broken += 1
            runs += 1
    print(f"{runs:,} runs in {time.process_time() - began:.0f} s of one core")
    for name, count in sorted(seen.items()):
        print(f"{count:>12,}  {name}")
    print(f"{broken:>12,}  runs that broke an invariant")
    return 1 if broken else 0


if __name__ == "__main__":
    sys.exit(main())
