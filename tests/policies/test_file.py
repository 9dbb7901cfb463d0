"""The file, and one test for each way in which it can be damaged."""

import copy
import math
import zlib
from dataclasses import replace
from pathlib import Path
from random import Random

import msgpack
import pytest

from solplan_planner import load_mission, plan
from solplan_policies import Policy, PolicyError, codec, envelope
from solplan_policies.rules import StateNames
from tests.policies.samples import AT_BASE, AT_CRATER, DRILL, DRIVE, STOP, TIME_20, crater, large
from tests.support import shared

GOOD = Policy(crater()).to_bytes()
PAYLOAD = zlib.decompress(msgpack.unpackb(GOOD)[3])


def sealed(payload=PAYLOAD, *, version=1, size=None, compressed=None):
    """A file with a right checksum, built from the manual's description."""
    size = len(payload) if size is None else size
    compressed = zlib.compress(payload, 6) if compressed is None else compressed
    body = msgpack.packb(["solplan-policy", version, size, compressed, bytes(4)])[:-4]
    return body + zlib.crc32(body).to_bytes(4, "big")


def parts():
    header, *rest = msgpack.unpackb(PAYLOAD)
    return [msgpack.unpackb(header), *rest]


def rebuilt(header, *rest):
    return sealed(msgpack.packb([msgpack.packb(header), *rest]))


def with_header(**fields):
    header, *rest = parts()
    return rebuilt(header | fields, *rest)


def with_contents(**fields):
    return Policy(replace(crater(), **fields)).to_bytes()


def refused(data, cause=None):
    with pytest.raises(PolicyError, match=cause):
        Policy.from_bytes(data)


def test_a_saved_policy_loads_the_same(tmp_path):
    Policy(crater()).save(tmp_path / "a.policy")
    loaded = Policy.load(tmp_path / "a.policy")
    assert loaded.contents == crater()
    assert loaded.to_bytes() == Policy(loaded.contents).to_bytes() == GOOD == sealed()


def test_wide_codes_survive():
    contents, _ = large(nodes=20, leaves=50)
    assert Policy.from_bytes(Policy(contents).to_bytes()).contents == contents


def test_the_bytes_depend_on_neither_the_order_of_classes_nor_the_type_of_sequences():
    c = crater()
    groups = [replace(g, classes=dict(reversed(g.classes.items()))) for g in c.groups]
    assert with_contents(groups=groups, keys=list(c.keys), trees=tuple(c.trees), overrun_penalty=2) == GOOD


def test_the_stored_sample_of_version_1_still_loads():
    policy = Policy.load(Path(__file__).with_name("version-1.policy"))
    assert policy.contents == crater()
    assert policy.decide(AT_CRATER, set(), {"time": 0.3, "energy": 0}) == "drill"


def test_an_unknown_header_field_is_ignored():
    assert Policy.from_bytes(with_header(remark="later")).contents == crater()


def test_an_error_names_the_file(tmp_path):
    (tmp_path / "cut.policy").write_bytes(GOOD[:-1])
    with pytest.raises(PolicyError, match=r"cut\.policy: .*truncated"):
        Policy.load(tmp_path / "cut.policy")


def test_empty():
    refused(b"", "empty")


def test_another_kind_of_file():
    refused(b"name: ridge\n", "not a solplan policy")


def test_truncated_anywhere():
    for length in range(1, len(GOOD)):
        refused(GOOD[:length], "truncated")


def test_any_flipped_bit():
    for bit in range(8 * len(GOOD)):
        refused((int.from_bytes(GOOD) ^ 1 << bit).to_bytes(len(GOOD)))


def test_bytes_appended():
    refused(GOOD + b"\n", "checksum")
    refused(GOOD + zlib.crc32(GOOD).to_bytes(4, "big"), "malformed")


def test_newer_version():
    refused(sealed(version=3), "version 3.*newer solplan")


def test_version_that_never_was():
    refused(sealed(version=0), "version 0")


def test_oversized_file(tmp_path):
    with (tmp_path / "big").open("wb") as file:
        file.write(GOOD)
        file.truncate(2**34)
    with pytest.raises(PolicyError, match="too large"):
        Policy.load(tmp_path / "big")


def test_oversized_payload():
    refused(sealed(size=envelope.MAX_PAYLOAD_BYTES + 1), "too large")


def test_oversized_header():
    refused(with_header(mission="x" * codec.MAX_HEADER_BYTES), "too large")


def test_what_could_not_be_read_is_not_written():
    with pytest.raises(PolicyError, match="too large"):
        with_contents(mission="x" * codec.MAX_HEADER_BYTES)


@pytest.mark.parametrize("size", [0, len(PAYLOAD) - 1, len(PAYLOAD) + 1, -1, "9"])
def test_payload_not_of_the_stated_size(size):
    refused(sealed(size=size), "malformed")


@pytest.mark.parametrize("stream", [b"plain", zlib.compress(PAYLOAD)[:-2], zlib.compress(PAYLOAD) + b"x", 7])
def test_broken_compression(stream):
    refused(sealed(compressed=stream), "malformed")


@pytest.mark.parametrize("payload", [b"", b"\xc1", b"\x91" * 5000, b"\xdd\xff\xff\xff\xff", PAYLOAD + b"\0"])
def test_broken_msgpack(payload):
    refused(sealed(payload), "malformed")


def test_missing_field():
    header, *rest = parts()
    for name in header:
        refused(rebuilt({k: v for k, v in header.items() if k != name}, *rest), f"'{name}' is missing")


def test_field_of_the_wrong_type():
    for name in parts()[0]:
        refused(with_header(**{name: None}), "found NoneType")


def test_planes_of_unequal_length():
    header, keys, trees, values = parts()
    refused(rebuilt(header, keys, [*trees, b"\0"], values), "planes")


def test_number_that_is_not_finite():
    refused(with_header(value_scale=math.nan), "not finite")
    refused(with_header(resources=[["time", "", math.inf, []]]), "max of 'time'")


def test_cuts_out_of_order():
    refused(with_header(resources=[["time", "", 9.0, [2.0, 1.0]]]), "ascending")


def test_no_resource():
    refused(with_header(resources=[]), "resources")


def test_repeated_name():
    refused(with_header(actions=["drive", "drive"]), "two actions")
    refused(with_header(variables=parts()[0]["variables"] * 2), "twice")


def test_variable_in_no_group():
    refused(with_contents(variables={**crater().variables, "lamp": (0, 1)}), "exactly one group")


def test_group_with_a_value_out_of_range():
    refused(with_header(groups=[[["at"], [], [[b"\2"], [b"\0"]]]]), "malformed")


def test_group_with_a_repeated_combination():
    refused(with_header(groups=[[["at"], [], [[b"\0\0"], [b"\0\1"]]]]), "twice")


def test_goal_with_an_unknown_name():
    refused(with_header(goals=[["core", [["lamp", [1]]], []]]), "unknown variable")
    refused(with_header(goals=[["core", [], [[1.0, [], [["heat", 1.0]]]]]]), "unknown resource")


@pytest.mark.parametrize("count", [-1, 0, 2, 2**62])
def test_wrong_node_count(count):
    refused(with_header(nodes=count), "node")


def test_key_with_an_unknown_class():
    refused(with_contents(keys=[0, 0, 0, 1, 0, 0, 1, 1, 300]), "class")


def test_repeated_key():
    refused(with_contents(keys=[0] * 9), "one key")


def test_tree_code_out_of_range():
    refused(with_contents(trees=[DRIVE, DRILL, 6, STOP, STOP]), "neither an action nor a cut")


def test_unfinished_tree():
    refused(with_contents(trees=[DRIVE, DRILL, TIME_20, STOP]), "whole tree")
    refused(with_contents(trees=[DRIVE, DRILL, STOP, TIME_20]), "whole tree")


def test_too_few_or_too_many_trees():
    refused(with_contents(trees=[STOP] * 2), "whole tree")
    refused(with_contents(trees=[STOP] * 4), "whole tree")


def test_wrong_number_of_value_samples():
    refused(with_contents(values=bytes(11)), "value samples")
    refused(with_contents(values=bytes(3), value_points=1), "value samples")


def test_fuzzed_files_with_right_checksums_load_and_answer_or_raise_policy_error():
    random, loaded = Random(1), 0
    for _ in range(4000):
        if random.random() < 0.5:
            payload = bytearray(PAYLOAD)
            at = random.randrange(len(payload))
            payload[at : at + random.choice([0, 1, 1, 1, 3])] = random.randbytes(random.choice([0, 1, 1, 1]))
            data = sealed(bytes(payload))
        else:
            data = rebuilt(*mutated(parts(), random))
        try:
            policy = Policy.from_bytes(data)
            StateNames(policy.contents).changes(policy.contents.node_count - 1)
            levels = {"time": 25, "energy": 7}
            assert policy.decide(AT_BASE, set(), levels) in (None, *policy.contents.actions)
            assert isinstance(policy.expected_value(AT_BASE, set(), levels), float)
            loaded += 1
        except PolicyError:
            pass
    assert 100 < loaded < 2000


ODD_ITEMS = [None, True, -1, 0, 2**63, 0.0, -1.0, math.nan, "", "at", b"", b"\xff", [], [[]], [b""], {"a": 1}]


def mutated(item, random, depth=0):
    """The structure with one part, at any depth, replaced, dropped or repeated."""
    if not isinstance(item, list | dict) or not item or (depth and random.random() < 0.15):
        return random.choice(ODD_ITEMS)
    item = copy.copy(item)
    key = random.choice(list(item) if isinstance(item, dict) else range(len(item)))
    if depth and isinstance(item, list) and random.random() < 0.2:
        item[key : key + 1] = [item[key]] * random.choice([0, 2])
    else:
        item[key] = mutated(item[key], random, depth + 1)
    return item


@pytest.mark.parametrize(("name", "limit"), [("survey-5", 16_000), ("survey-5x2", 128_000)])
def test_reference_policies_are_small(name, limit):
    assert len(plan(load_mission(shared(f"missions/{name}.json"))).policy.to_bytes()) <= limit
