"""The executive, which flies a policy on a vehicle. docs/executive.md describes it."""

from solplan_executive.daemon import fly
from solplan_executive.limits import Limits
from solplan_executive.telemetry import Record, Snapshot
from solplan_executive.vehicle import Measurement, Result, Vehicle

__all__ = ["Limits", "Measurement", "Record", "Result", "Snapshot", "Vehicle", "fly"]
