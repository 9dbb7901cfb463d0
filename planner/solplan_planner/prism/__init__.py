"""Exporting a mission for a model checker; docs/export.md describes the model."""

from solplan_planner.prism.writer import PROPERTY, prism_text

__all__ = ["PROPERTY", "prism_text"]
