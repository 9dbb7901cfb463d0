"""`solplan keygen`: the key that the rover and the ground share."""

import argparse
import os
from pathlib import Path

from solplan_executive.keys import new_key_text
from solplan_policies.files import write_atomically
from solplan_policies.text import printable
from solplan_tools.errors import UsageError


def configure(parser: argparse.ArgumentParser) -> None:
    where = parser.add_mutually_exclusive_group()
    where.add_argument("file", type=Path, nargs="?", metavar="FILE", help="default: solplan.key")
    where.add_argument("-o", "--output", type=Path, metavar="FILE", help="the same as FILE")


def run(args: argparse.Namespace) -> int:
    path = args.file or args.output or Path("solplan.key")
    if os.path.lexists(path):
        raise UsageError(f"{path}: it exists, and a rover may depend on it; choose another name")
    write_atomically(path, new_key_text().encode(), mode=0o600)
    print(printable(f"Wrote {path}. Give it to `solplan run` and `solplan ground` with --key."))
    return 0
