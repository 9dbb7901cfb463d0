"""`solplan plan`: a mission in, a policy file out."""

import argparse
import json
from pathlib import Path

from solplan_planner import MissionError, Result, plan
from solplan_planner.heuristics import HEURISTICS
from solplan_planner.settings import ALGORITHMS, check_settings
from solplan_policies.files import write_atomically
from solplan_policies.text import printable
from solplan_tools.errors import UsageError
from solplan_tools.mission_options import add_mission_arguments, mission_from
from solplan_tools.progress import gentle_interrupt, progress_line


def configure(parser: argparse.ArgumentParser) -> None:
    add_mission_arguments(parser)
    parser.add_argument(
        "-o", "--output", type=Path, required=True, metavar="POLICY", help="the file to write"
    )
    parser.add_argument("--json", action="store_true", help="print the result as one JSON object")
    parser.add_argument(
        "--cover",
        type=_range,
        action="append",
        default=[],
        metavar="NAME=LOW..HIGH",
        help="be optimal from every initial level in the range (repeatable)",
    )
    early = parser.add_argument_group("stopping early, with the best policy so far (Ctrl-C does too)")
    early.add_argument(
        "--epsilon", type=float, default=0.0, metavar="E", help="within E of the optimal value"
    )
    early.add_argument("--time-limit", type=float, metavar="SECONDS")
    early.add_argument("--memory-limit", type=float, metavar="MIB")
    method = parser.add_argument_group("method")
    method.add_argument(
        "--heuristic", choices=HEURISTICS, default="auto", metavar="NAME", help=", ".join(HEURISTICS)
    )
    method.add_argument(
        "--algorithm", choices=ALGORITHMS, default="hao", help="dp backs up every reachable node"
    )


def run(args: argparse.Namespace) -> int:
    check_settings(args.epsilon, args.time_limit, args.memory_limit, args.heuristic, args.algorithm)
    mission = mission_from(args)
    _check_output(args.output, [args.mission, args.problem])
    with progress_line() as show, gentle_interrupt() as interrupted:
        try:
            result = plan(
                mission,
                epsilon=args.epsilon,
                time_limit=args.time_limit,
                memory_limit=args.memory_limit,
                heuristic=args.heuristic,
                algorithm=args.algorithm,
                cover=dict(args.cover),
                on_progress=show,
                cancelled=interrupted,
            )
        except MissionError as error:
            raise MissionError(f"{args.mission}: {error}") from None
    data = result.policy.to_bytes()
    write_atomically(args.output, data)
    print(json.dumps(_facts(result, len(data))) if args.json else _summary(result, args.output, len(data)))
    return 0


def _range(text: str) -> tuple[str, tuple[float, float]]:
    name, _, levels = text.rpartition("=")
    try:
        low, high = map(float, levels.split(".."))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not NAME=LOW..HIGH, such as energy=20..40") from None
    return name, (low, high)


def _check_output(output: Path, inputs: list[Path | None]) -> None:
    """Refuse now what would otherwise fail, or do harm, after a long search."""
    if output.is_dir():
        raise UsageError(f"{output}: is a directory; name the policy file")
    if not output.parent.is_dir():
        raise UsageError(f"{output}: the directory {output.parent} does not exist")
    if output.exists() and any(path and output.samefile(path) for path in inputs):
        raise UsageError(f"{output}: the policy would overwrite the mission")


def _facts(result: Result, size: int) -> dict[str, object]:
    return {
        "value": result.value,
        "upper_bound": result.upper_bound,
        "optimal": result.optimal,
        "overrun_probability": result.overrun_probability,
        "seconds": result.seconds,
        "nodes_created": result.nodes_created,
        "nodes_expanded": result.nodes_expanded,
        "policy_nodes": result.policy.contents.node_count,
        "policy_bytes": size,
        "ended": result.ended,
        "resolutions": result.resolutions,
    }


def _summary(result: Result, output: Path, size: int) -> str:
    verdict = "optimal" if result.optimal else f"no policy earns more than {result.upper_bound:.6g}"
    early = "" if result.optimal or result.ended == "solved" else f"; stopped by {result.ended}"
    lines = [
        f"value       {result.value:.6g} ({verdict}{early})",
        f"overrun     {result.overrun_probability:.2%} of runs",
        f"search      {result.nodes_expanded:,} of {result.nodes_created:,} nodes expanded in {result.seconds:.2f} s",
        f"policy      {output}: {result.policy.contents.node_count:,} nodes, {size:,} bytes",
    ]
    if result.resolutions:
        lines.insert(
            2, "resolution  " + ", ".join(f"{name} {step:g}" for name, step in result.resolutions.items())
        )
    return "\n".join(map(printable, lines))
