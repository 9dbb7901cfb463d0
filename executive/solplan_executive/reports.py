"""Reading a vehicle's report leniently. A report that is dropped looks like silence, and hides its cause.

Only `ref`, `boot`, `order` and `phase` must be right. Any other value that cannot be used counts as not
given, and the dispatcher says what it lacks if it comes to need it.
"""

from typing import Any, get_args

from solplan_executive.messages import Report
from solplan_executive.schema import from_plain
from solplan_executive.telemetry import ActionStatus


def read_report(data: object) -> Report:
    """Raises SchemaError."""
    if type(data) is not dict:
        return from_plain(Report, data)
    variables = {name: _value(value) for name, value in _map(data.get("variables")).items()}
    fields = {name: _value(data.get(name)) for name in ("ref", "boot", "order", "phase")}
    fields |= {
        "variables": {name: value for name, value in variables.items() if value is not None},
        "levels": {name: _number(level) for name, level in _map(data.get("levels")).items()},
        "job": _job(_map(data.get("job"))),
        "reason": _text(data.get("reason")),
        "fault": _text(data.get("fault")),
        "stop": _integer(data.get("stop")),
    }
    return from_plain(Report, fields)


def _job(data: dict[str, Any]) -> dict[str, Any] | None:
    if (order := _integer(data.get("order"))) is None:
        return None
    status, note = _text(data.get("status")), _text(data.get("note"))
    if status and status not in get_args(ActionStatus):
        status, note = "failed", f"the vehicle gave the unknown status {status!r:.80}"
    consumed = {name: _number(amount) for name, amount in _map(data.get("consumed")).items()}
    return {
        "order": order,
        "action": _text(data.get("action")) or "",
        "status": status or None,
        "timeout": _number(data.get("timeout")),
        "outcome": _text(data.get("outcome")),
        "reward": _number(data.get("reward")),
        "consumed": {name: amount for name, amount in consumed.items() if amount is not None},
        "note": note,
    }


def _map(data: object) -> dict[str, Any]:
    return {key: item for key, item in data.items() if type(key) is str} if type(data) is dict else {}


def _value(data: object) -> object:
    """Some languages have only floats, and some libraries send text as bytes."""
    if type(data) is float:
        return int(data) if data.is_integer() and abs(data) < 2**63 else None
    if type(data) is bytes:
        return data.decode(errors="replace")
    return data if type(data) in (str, int, bool) else None


def _integer(data: object) -> int | None:
    value = _value(data)
    return int(value) if isinstance(value, int) and 0 <= value < 2**63 else None


def _number(data: object) -> object:
    return data if type(data) in (int, float) else None


def _text(data: object) -> str | None:
    value = _value(data)
    return None if value is None or value is False else str(value)
