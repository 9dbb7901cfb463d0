// What happened, step by step, in a run from the telemetry log.

function drawFlight() {
  const flight = view.flight;
  if (!flight) return;
  const visit = (node) => () => {
    selectNode(node, true);
    document.getElementById("explorer").scrollIntoView();
  };
  const row = (point, label, action, result, reward) => html("tr",
    nodesById.has(point.node) ? pressable(visit(nodesById.get(point.node))) : {},
    html("td", { class: "note" }, label), html("td", { class: "note" }, point.node ?? "none"),
    point.levels.map((level) => html("td", { class: "number" }, number(level))),
    html("td", { style: "padding-left:18px" }, action), html("td", {}, result), html("td", { class: "number" }, reward));
  const rows = flight.steps.map((step) => row(step.before, step.after.step,
    [step.action, !step.planned && html("span", { class: "risk" }, " (not this policy's choice)")],
    [step.label, step.status !== "ok" && html("span", { class: "risk" }, ` (${step.status})`),
      step.goals.map((goal) => html("b", { class: "goal" }, ` ★ ${goal}`))],
    step.reward ? number(step.reward) : ""));
  const head = html("tr", {}, html("th", {}, "step"), html("th", {}, "node"),
    plan.resources.map((resource) => html("th", { class: "number" }, axisName(resource))),
    html("th", { style: "padding-left:18px" }, "action"), html("th", {}, "result"), html("th", { class: "number" }, "reward"));
  const names = plan.flights.map(({ name, total }) => `${name}: reward ${number(total)}`);
  const choose = (k) => { view.flight = plan.flights[k]; draw(); };
  show("flight",
    html("div", { class: "bar" }, html("h2", { class: "flown" }, "What happened"),
      menu("Run", names, plan.flights.indexOf(flight), choose)),
    html("div", { class: "scroll" }, html("table", {}, head, rows,
      row(flight.last, "", html("b", {}, flight.ended ?? "not ended in this log"), flight.note, html("b", {}, number(flight.total))))));
}
