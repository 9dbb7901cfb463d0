"""`solplan export`: write a mission's discretised model for a model checker."""

import argparse
import sys
from pathlib import Path

from solplan_planner.mission.discretise import warn_of_coarse_resolution
from solplan_planner.prism import PROPERTY, prism_text
from solplan_policies.files import write_atomically
from solplan_policies.text import printable
from solplan_tools.mission_options import add_mission_arguments, errors_in, mission_from
from solplan_tools.outputs import check_output


def configure(parser: argparse.ArgumentParser) -> None:
    add_mission_arguments(parser)
    parser.add_argument("--prism", action="store_true", required=True, help="as an MDP in the PRISM language")
    parser.add_argument("-o", "--output", type=Path, metavar="FILE", help="default: standard output")


def run(args: argparse.Namespace) -> int:
    mission = mission_from(args)
    if args.output is not None:
        check_output(args.output, (args.mission, args.problem))
    with errors_in(args.mission):
        text = prism_text(mission)
    warn_of_coarse_resolution(mission)
    if args.output is None:
        sys.stdout.write(text)
    else:
        write_atomically(args.output, text.encode())
        print(f"Wrote {printable(str(args.output))}. The optimal value is that of the property {PROPERTY}")
    return 0
