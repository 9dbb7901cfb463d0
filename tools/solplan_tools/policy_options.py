"""The arguments of the commands that try a policy on a mission by Monte Carlo."""

import argparse
import warnings

from solplan_planner.mission.digest import digest
from solplan_planner.mission.errors import MissionWarning
from solplan_planner.mission.model import Mission
from solplan_policies import Policy, PolicyError
from solplan_sim.monte_carlo.decisions import check_names
from solplan_tools.mission_options import add_mission_arguments, mission_from


def add_trial_arguments(parser: argparse.ArgumentParser, *, runs: int, max_runs: int) -> None:
    def run_count(text: str) -> int:
        try:
            if 1 <= int(text) <= max_runs:
                return int(text)
        except ValueError:
            pass
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 1 to {max_runs:,}")

    add_mission_arguments(parser)
    parser.add_argument("policy", metavar="POLICY", help="the policy file")
    parser.add_argument(
        "--runs",
        type=run_count,
        default=runs,
        metavar="N",
        help=f"how many runs to simulate (default {runs})",
    )
    parser.add_argument("--seed", type=int, default=0, metavar="S", help="the random seed (default 0)")
    parser.add_argument(
        "--no-baseline",
        dest="baseline",
        action="store_false",
        help="skip the comparison with the best fixed sequence, which takes most of the time",
    )


def trial_from(args: argparse.Namespace) -> tuple[Mission, Policy]:
    """The mission and the policy, with a warning if the policy was planned for another mission."""
    mission, policy = mission_from(args), Policy.load(args.policy)
    try:
        check_names(mission, policy)
    except PolicyError as error:
        raise PolicyError(f"{args.policy}: {error}") from None
    if not planned_for(mission, policy):
        warnings.warn(
            f"{args.policy} was planned for a different mission or with other options, "
            "so its planned figures do not apply to this one",
            MissionWarning,
            stacklevel=2,
        )
    return mission, policy


def planned_for(mission: Mission, policy: Policy) -> bool:
    return digest(mission) == policy.contents.mission_digest
