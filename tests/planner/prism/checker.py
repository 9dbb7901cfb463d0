"""A small model checker for the part of the PRISM language that the export uses."""

import re
from functools import cache


def python(expression):
    """Every `?` of the export has parentheses of its own, so they can be turned round from the inside out."""
    expression = re.sub(r"(?<![<>])=", "==", expression)
    for prism, ours in {"&": " and ", "|": " or ", "!": " not ", "true": "True", "false": "False"}.items():
        expression = re.sub(rf"\b{prism}\b" if prism.isalpha() else re.escape(prism), ours, expression)
    stack = [""]
    for text in re.split(r"([()])", expression):
        if text == "(":
            stack.append("")
        elif text == ")":
            inner = stack.pop()
            if "?" in inner:
                inner = "{1} if {0} else {2}".format(*re.split("[?:]", inner))
            stack[-1] += f"({inner})"
        else:
            stack[-1] += text
    return compile(stack[0].strip(), "model", "eval")


def _branch(text):
    probability, updates = re.fullmatch(r"(?:(.*?) : )?(\(\w+'=.*|true)", text.strip()).groups()
    settings = re.findall(r"\((\w+)'=(.*?)\)(?=&\(\w+'|$)", updates)
    return python(probability or "1"), {name: python(value) for name, value in settings}


def check(text, goal=None):
    """The greatest expected reward, or else chance of the `goal` label, and the number of states."""
    assert text.isascii()
    text = re.sub(r"//.*", "", text)
    module, rest = text.split("endmodule")
    declared = re.findall(r"(\w+) : (?:bool|\[0\.\.(\d+)\]) init (\w+);", module)
    tops = {name: int(top or 1) for name, top, _ in declared}
    assert len(tops) == len(declared)
    over = python(re.search(r'label "over" = (.*);', rest)[1])
    rewards = {label: python(amount) for label, amount in re.findall(r"\[(\w*)\] true : (.*);", rest)}
    final = python(re.search(f'label "{goal}" = (.*);', rest)[1] if goal else "0")
    commands = [
        (label, python(guard), [_branch(branch) for branch in body.split("\n    + ")])
        for label, guard, body in re.findall(r"^  \[(\w*)\] (.*?) ->(.*?);", module, re.S | re.M)
    ]

    @cache
    def best(values):
        state = dict(zip(tops, values, strict=True))
        assert all(0 <= state[name] <= top for name, top in tops.items())
        if eval(over, {}, state):
            return float(eval(final, {}, state))
        worths = []
        for label, guard, branches in commands:
            if eval(guard, {}, state):
                odds = [eval(probability, {}, state) for probability, _ in branches]
                assert min(odds) >= 0 and abs(sum(odds) - 1) < 1e-9
                worths.append(eval(rewards[label], {}, state) if label in rewards and not goal else 0)
                for p, (_, updates) in zip(odds, branches, strict=True):
                    if p:
                        after = state | {name: eval(value, {}, state) for name, value in updates.items()}
                        worths[-1] += p * best(tuple(after.values()))
        return max(worths)

    return best(tuple(eval(python(initial)) for _, _, initial in declared)), best.cache_info().currsize
