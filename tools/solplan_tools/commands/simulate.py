"""`solplan simulate`: a policy's value, overrun rate and goal rates by Monte Carlo."""

import argparse
import json
import warnings
from collections.abc import Iterator
from dataclasses import asdict

from tqdm import tqdm

from solplan_planner.mission.errors import MissionWarning
from solplan_policies.contents import Summary
from solplan_policies.text import printable
from solplan_sim.monte_carlo import Estimate, simulate
from solplan_tools.policy_options import add_trial_arguments, planned_for, trial_from


def configure(parser: argparse.ArgumentParser) -> None:
    add_trial_arguments(parser, runs=100_000, max_runs=10**10)
    parser.add_argument(
        "--discretised",
        action="store_true",
        help="draw from the planner's tables, not the true distributions",
    )
    parser.add_argument("--json", action="store_true", help="print the result as one JSON object")


def run(args: argparse.Namespace) -> int:
    mission, policy = trial_from(args)
    with tqdm(total=args.runs, unit="run", unit_scale=True, disable=None, delay=1, leave=False) as bar:
        estimate = simulate(
            mission, policy, runs=args.runs, seed=args.seed, discretised=args.discretised, progress=bar.update
        )
    for rate, what in (
        (estimate.unknown_state_rate, "reached a state that the policy does not know"),
        (estimate.inapplicable_rate, "chose an action whose condition failed"),
    ):
        if rate:
            message = f"{round(rate * estimate.runs):,} of {estimate.runs:,} runs {what}, and stopped there"
            warnings.warn(message, MissionWarning, stacklevel=1)
    planned = policy.contents.summary
    if args.json:
        extras = {
            "interval": estimate.interval,
            "planned_value": planned.value,
            "planned_overrun_probability": planned.overrun_probability,
            "same_mission": planned_for(mission, policy),
            "seed": args.seed,
            "discretised": args.discretised,
        }
        print(json.dumps(asdict(estimate) | extras))
        return 0
    runs = f"{estimate.runs:,} runs" if estimate.runs > 1 else "1 run"
    model = "the discretised model" if args.discretised else "the true distributions"
    print(f"{printable(mission.name)}: {runs} on {model}, seed {args.seed}\n")
    rows = list(_rows(estimate, planned))
    label, value, interval, _ = (max(map(len, column)) for column in zip(*rows, strict=True))
    for row in rows:
        print(f"{row[0]:<{label}}   {row[1]:>{value}}   {row[2]:>{interval}}   {row[3]:>8}".rstrip())
    return 0


def _rows(estimate: Estimate, planned: Summary) -> Iterator[tuple[str, str, str, str]]:
    def rate_row(label: str, rate: float, expected: str = "") -> tuple[str, str, str, str]:
        return label, _percent(rate), " to ".join(map(_percent, estimate.rate_interval(rate))), expected

    yield "", "simulated", "95% interval", "planned"
    interval = " to ".join(f"{end:.5g}" for end in estimate.interval) if estimate.runs > 1 else "none"
    yield "mean reward", f"{estimate.mean:.5g}", interval, f"{planned.value:.5g}"
    yield rate_row("overrun", estimate.overrun_rate, _percent(planned.overrun_probability))
    for name, rate in estimate.goal_rates.items():
        yield rate_row(f"goal {printable(name)}", rate)
    if estimate.unknown_state_rate:
        yield rate_row("unknown state", estimate.unknown_state_rate)
    if estimate.inapplicable_rate:
        yield rate_row("inapplicable action", estimate.inapplicable_rate)


def _percent(rate: float) -> str:
    """A small risk is never rounded to nothing, nor a likely goal to a certain one."""
    if 0.9999 < rate < 1:
        return ">99.99%"
    return f"{100 * rate:.2g}%" if 0 < rate < 0.001 else f"{rate:.2%}"
