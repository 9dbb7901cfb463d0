"""The manual's C, compiled and run on a file that is unpacked as the manual says."""

import ctypes
import re
import shutil
import subprocess
import zlib
from random import Random

import msgpack
import pytest

from solplan_policies import Policy
from tests.policies.samples import large
from tests.support import ROOT


def c_array(kind, items):
    return (kind * len(items))(*items)


@pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")
def test_the_reader_in_the_manual_decides_alike(tmp_path):
    code = re.search("```c\n(.*?)```", (ROOT / "docs/policy-format.md").read_text(encoding="utf-8"), re.S)[1]
    (tmp_path / "reader.c").write_text("#include <stddef.h>\n#include <stdint.h>\n" + code)
    subprocess.run(["cc", "-shared", "-fPIC", "-o", "reader.so", "reader.c"], cwd=tmp_path, check=True)
    reader = ctypes.CDLL(str(tmp_path / "reader.so"))
    reader.skip.restype = ctypes.c_size_t

    contents, state = large(nodes=50, leaves=40)
    policy = Policy(contents)
    header, _, planes, _ = msgpack.unpackb(zlib.decompress(msgpack.unpackb(policy.to_bytes())[3]))
    header = msgpack.unpackb(header)
    trees = c_array(ctypes.c_uint32, [int.from_bytes(code, "little") for code in zip(*planes, strict=True)])
    cuts = c_array(ctypes.c_double, [cut for r in header["resources"] for cut in r[3]])
    axes = c_array(ctypes.c_int, [axis for axis, r in enumerate(header["resources"]) for _ in r[3]])
    random, root, actions = Random(0), ctypes.c_size_t(0), len(header["actions"])
    for node in range(header["nodes"]):
        levels = {"time": random.randrange(201) / 2, "energy": random.randrange(201) / 2}
        leaf = reader.decide(trees, root, actions, cuts, axes, c_array(ctypes.c_double, levels.values()))
        assert [None, *header["actions"]][leaf] == policy.decide(*state(node), levels)
        root = ctypes.c_size_t(reader.skip(trees, root, actions))
