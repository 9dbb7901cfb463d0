"""Many runs on one daemon over bad links, with kills, against the fault-free runs of the same seeds.

The daemon is a process of its own; the vehicle and the ground station are in this one. The kills fall in the
first half of the runs, so that one process flies the whole second half and its memory can be watched.
"""

import argparse
import asyncio
import logging
import sys
import time
from contextlib import closing
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory

from tqdm import trange

from benchmarks.bench_vehicle import BenchVehicle, memory_mib
from solplan_executive import Record, fly
from solplan_executive.endpoint import Endpoint
from solplan_executive.keys import read_key
from solplan_executive.links.address import open_transport
from solplan_executive.links.link import Link
from solplan_planner import load_mission, plan
from solplan_sim.faults import Faults, FaultyTransport
from solplan_sim.rover import SimulatedRover
from solplan_tools.examples import DEMO
from solplan_tools.ground.station import open_station
from solplan_tools.rig import Rig

FAULTS = Faults(drop=0.05, corrupt=0.055, repeat=0.02, delay=0.02, max_delay=0.05)


async def soak(rig: Rig, directory: Path, args: argparse.Namespace) -> bool:
    mission, random, began = load_mission(args.mission), Random(0), time.monotonic()
    policy = plan(mission).policy
    policy.save(directory / "policy")
    wire = rig.wire(args.link)
    radio = rig.wire("serial") if args.link == "serial" else wire
    options = (directory / "policy", "--vehicle", wire.near, "--ground", radio.near, "--heartbeat", 0.02)
    daemon, vehicle = rig.daemon(*options), BenchVehicle(mission)
    link = Link(FaultyTransport(open_transport(wire.far, "vehicle"), FAULTS, 1))
    endpoint = asyncio.create_task(Endpoint(vehicle, link).run())
    doomed = [random.randrange(max(args.runs // 2, 1)) for _ in range(args.kills)]
    log: list[Record] = []
    memory, kills, repeated, different, actions = [], 0, 0, 0, 0

    async def kill(times: int, steps: int) -> None:
        nonlocal daemon, kills
        for again in range(times):
            # The first falls among the run's actions; any more fall in the restart and recovery.
            moment = random.randint(0, steps)
            while not again and len(vehicle.rover.actions) < moment:  # noqa: ASYNC110
                await asyncio.sleep(0.0005)
            await asyncio.sleep(random.uniform(0, 0.4 if again else 0.004))
            daemon.kill()
            daemon, kills = rig.daemon(*options), kills + 1

    transport = FaultyTransport(open_transport(radio.far, "ground"), FAULTS, 2)
    async with open_station(transport, read_key(rig.key), 120) as station:
        for seed in trange(args.runs, disable=None, leave=False):
            calm = SimulatedRover(mission, seed=seed)
            reward = (await fly(policy, calm))[-1].total
            first = len(log)
            killer = asyncio.create_task(kill(doomed.count(seed), len(calm.actions)))
            if seed:
                vehicle.reset(seed)
                await station.command("start")
            while not any(record.kind == "end" for record in log[first:]):
                log += await station.listen(0.03) or await station.fetch()
            await asyncio.wait_for(killer, 60)
            flown, logged = vehicle.rover.actions, [r.action for r in log[first:] if r.kind == "step"]
            end = next(record for record in log[first:] if record.kind == "end")
            repeated += len(flown) > len(logged)
            different += not (flown == logged == calm.actions and end.total == reward)
            actions += len(flown)
            if seed >= 0.6 * args.runs:
                memory.append(memory_mib(daemon.popen.pid))
        while records := await station.fetch():
            log += records
        stored = (await station.status()).next_record - 1
    endpoint.cancel()
    await asyncio.wait([endpoint])
    whole = [record.number for record in log] == list(range(1, stored + 1))
    seconds = time.monotonic() - began
    print(f"{args.runs} runs over {args.link}: {actions} actions, {kills} kills, {seconds:.0f} s")
    print(f"runs with an action repeated or unrecorded: {repeated}")
    print(f"runs that differ from the fault-free run: {different}")
    print(
        f"records on the ground: {len(log)} of {stored}, {'each once' if whole else 'WITH GAPS OR REPEATS'}"
    )
    print(f"resident over the last {len(memory)} runs: from {memory[0]:.1f} to {memory[-1]:.1f} MiB")
    return whole and not repeated and not different


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("mission", nargs="?", default=DEMO)
    parser.add_argument("--link", choices=("serial", "mqtt"), default="serial")
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("--kills", type=int, default=200)
    args = parser.parse_args()
    logging.disable(logging.WARNING)
    with TemporaryDirectory() as directory, closing(Rig(Path(directory))) as rig:
        return 0 if asyncio.run(soak(rig, Path(directory), args)) else 1


if __name__ == "__main__":
    sys.exit(main())
