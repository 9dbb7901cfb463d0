"""How the levels and the total reward are spread over the simulated runs."""

from typing import Any

import numpy as np

from solplan_tools.report.trace import Trace

_PERCENTILES = (5, 25, 50, 75, 95)
_MAX_STEPS_SHOWN = 250
_BARS = 40


def level_spread(trace: Trace) -> dict[str, Any]:
    """By the number of actions taken: the share of runs that get that far, and their levels' percentiles."""
    shown = np.unique(np.linspace(0, len(trace.steps) - 1, _MAX_STEPS_SHOWN).round().astype(int)).tolist()
    bands = np.array([np.percentile(trace.steps[k].levels, _PERCENTILES, axis=1) for k in shown])
    return {
        "steps": shown,
        "going": [len(trace.steps[k].runs) / trace.runs for k in shown],
        "bands": [[list(map(rounded, band)) for band in resource] for resource in bands.T.tolist()],
    }


def reward_bars(trace: Trace) -> list[tuple[float, float, float]]:
    """(from, to, share of runs): one for each total if they are few, or else even bins."""
    totals = np.array(list(map(rounded, trace.totals().tolist())))
    lows, counts = np.unique(totals, return_counts=True)
    highs = lows
    if len(lows) > _BARS:
        counts, edges = np.histogram(totals, _BARS)
        lows, highs = edges[:-1], edges[1:]
    return list(zip(lows.tolist(), highs.tolist(), (counts / trace.runs).tolist(), strict=True))


def rounded(number: float) -> float:
    """Six significant digits: more than a picture shows, and a third of the text."""
    return float(f"{number:.6g}")
