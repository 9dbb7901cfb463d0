"""The page, in headless Chromium."""

import html
import re

import pytest

from solplan_tools.report.page import figures, page
from tests.report.browser import driven, rendered
from tests.report.plans import HOSTILE, flown, fork


@pytest.fixture
def write(tmp_path):
    def written(mission, policy, log=None):
        data = figures(mission, policy, runs=2000, seed=0, log=log)
        (tmp_path / "plan.html").write_text(page(data), encoding="utf-8")
        return tmp_path / "plan.html"

    return written


def test_the_page_draws_itself_from_one_file_and_names_stay_text(write):
    trial = fork(2, prefix=HOSTILE)
    document = rendered(write(*trial, flown(*trial, 1)))
    drawn = re.sub("<(script|style).*?</\\1>", "", document, flags=re.S)
    assert f"<td>{html.escape(HOSTILE, quote=False)}far</td>" in drawn
    assert "<img" not in drawn
    assert all(link.startswith("data:") for link in re.findall(' (?:src|href)="(.*?)"', drawn))
    for part in ("Likely routes", "Contingency graph", "Action map", "Levels along the way", "What happened"):
        assert part in drawn
    assert not re.search("NaN|undefined|Infinity", re.sub('"data:.*?"', "", drawn))


def test_one_resource_has_a_curve_and_a_click_in_the_graph_chooses_the_node(write):
    seen = driven(
        write(*fork(1, layout=False)),
        """const before = texts("#node h2")[0];
        send(all("#tree .fork").find((card) => card.textContent.includes("to far")), "click");
        answer({before, after: texts("#node h2")[0], chips: texts("#node .chip"), cards: texts("#tree text"),
                curves: all("#node .curve").length, maps: all("#node image").length,
                legend: texts("#node .legend span"), sites: all("#map .site").length});""",
    )
    assert seen["before"] == "Node 0" != seen["after"]
    assert "at = pass" in seen["chips"]
    assert {"if time ≥ 10", "★ far", "↪ as in node 0"} <= set(seen["cards"])
    assert (seen["curves"], seen["maps"], seen["sites"]) == (1, 0, 4)
    assert set(seen["legend"]) == {"to far", "to near", "stop"}


def test_more_resources_are_shown_as_a_slice(write):
    seen = driven(
        write(*fork(3)),
        """const look = () => [texts("#node .legend span"), all("#node image")[0].getAttribute("href")];
        const full = look(), [slider] = all("#node input");
        slider.value = 0;
        send(slider, "input");
        const empty = look(), up = all("#node select")[2];
        up.selectedIndex = 2;
        send(up, "change");
        answer({full, empty, labels: texts("#node label"), axes: texts("#plots text")});""",
    )
    assert (seen["full"][0], seen["empty"][0]) == (["to pass", "stop"], ["stop"])
    assert seen["full"][1] != seen["empty"][1]
    assert "memory" in seen["axes"] and seen["labels"][-1].startswith("Slice at energy")


def test_each_logged_run_can_be_overlaid(write):
    runs = [flown(*fork(), seed) for seed in range(8)]
    seen = driven(
        write(*fork(), [record for run in runs for record in run]),
        """answer(plan.flights.map((_, k) => {
          const [menu] = all("#flight select");
          menu.selectedIndex = k;
          send(menu, "change");
          return {rows: all("#flight tr").length, taken: texts("#tree .action.taken text.strong"),
                  marks: ["map", "node", "levels"].map((id) => all(`#${id} .flown-mark`).length)};
        }));""",
    )
    assert len({tuple(shown["taken"]) for shown in seen}) > 1
    for run, shown in zip(runs, seen, strict=True):
        assert shown["rows"] == len(run) and all(shown["marks"])
        assert set(shown["taken"]) - {"stop"} == {record.action for record in run if record.action}
