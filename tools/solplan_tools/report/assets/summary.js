// The headline figures, the goals and the spread of the total reward.

function drawHeadline() {
  const { planned, simulated, policy } = plan;
  const figure = (title, value, kind, ...lines) =>
    html("div", { class: "figure" }, note(title), html("b", { class: kind }, value), lines.map((text) => note(text)));
  const within = (ends, format) => `95% interval ${format(ends[0])} to ${format(ends[1])}`;
  const finePercent = (share) => `${number(100 * share, 3)}%`;
  show("facts", `policy of ${count(policy.nodes, "node")}, ${count(policy.bytes, "byte")} · mission ${plan.digest}`);
  show("headline",
    figure("Expected reward, simulated", number(simulated.mean), "",
      `planned ${number(planned.value)}`, within(simulated.interval, number)),
    figure("Overrun risk, simulated", finePercent(simulated.overrun), simulated.overrun > 0 && "risk",
      `planned ${finePercent(Number(planned.overrun.toFixed(12)))}`, within(simulated.overrunInterval, finePercent)),
    plan.goals.length > 0 && figure("Goals achieved, on average",
      `${number(sum(plan.goals.map((goal) => goal.rate)), 3)} of ${plan.goals.length}`, "",
      `in ${number(simulated.actions, 3)} actions`),
    view.flight && figure("Reward as flown", number(view.flight.total), "flown",
      `${count(view.flight.achieved.length, "goal")} in ${count(view.flight.last.step, "action")}`,
      view.flight.ended ? `ended: ${view.flight.ended}` : "not ended in this log"));
  const alert = (text) => html("p", { class: "alert" }, text);
  show("alerts",
    !plan.sameMission && alert("This policy was planned for a different mission or with other options. " +
      "The planned figures belong to that one; the simulated figures belong to this one."),
    simulated.unanswered > 0 && alert(`In ${percent(simulated.unanswered)} of runs the policy meets a state that ` +
      "it does not know or chooses an action that cannot be taken. Those runs stop there."));
  show("method",
    `Planned figures are exact for the discretised model. Simulated figures come from ${count(simulated.runs, "run")} ` +
    `on the true distributions (seed ${simulated.seed}); routes, branches and spreads from another ` +
    `${simulated.traced.toLocaleString("en")}. These visited ${count(policy.visited, "node")}, and the page holds ` +
    `${plan.nodes.length}. "solplan inspect" prints every rule of every node.`);
}

function drawGoals() {
  const rows = plan.goals.toSorted((a, b) => b.rate - a.rate).map((goal) => html("tr", {},
    html("td", {}, goal.name),
    html("td", { class: "number" }, goal.pays),
    html("td", { class: "meter" }, html("div", {}, html("div", { style: `width:${100 * goal.rate}%` }))),
    html("td", { class: "number" }, percent(goal.rate)),
    view.flight && html("td", { class: "flown number" }, view.flight.achieved.includes(goal.name) ? "✓" : "–")));
  const titles = ["pays", "", "chance", view.flight && "flown"].filter((title) => title !== undefined);
  const head = html("tr", {}, html("th", {}, "goal"), titles.map((title) => html("th", { class: "number" }, title)));
  show("goals", html("h2", {}, "Chance of each goal"), rows.length
    ? html("div", { class: "scroll" }, html("table", {}, head, rows))
    : note("This mission has no goals: all its reward comes from actions."));
}

function drawRewards() {
  const bars = plan.rewards;
  const marks = [bars[0][0], bars.at(-1)[1], plan.simulated.mean, view.flight?.total ?? bars[0][0]];
  const [low, high] = [Math.min(...marks), Math.max(...marks)];
  const margin = (high - low) / 25 || Math.abs(low) / 10 || 1;
  const top = 1.2 * Math.max(...bars.map((bar) => bar[2]));
  // It takes the room that a short list of goals leaves beside the map.
  const beside = plan.map && innerWidth > 960 ? document.getElementById("map").offsetHeight : 0;
  const height = Math.min(Math.max(beside - 150 - 25 * plan.goals.length, 170), 340);
  const c = chart("Spread of the total reward", innerWidthOf("rewards"), height,
    { low: low - margin, high: high + margin, title: "total reward of a run" },
    { low: 0, high: top, format: (share) => (share > 1 ? "" : percent(share)) });
  for (const [from, to, share] of bars) {
    const grow = from === to ? (high - low + 2 * margin) / 135 : (from - to) / 20;
    c.add(c.box(from - grow, to + grow, 0, share, { fill: to < 0 ? "#d98080" : "#7fa8d4" },
      hint(`${number(from)}${from === to ? "" : ` to ${number(to)}`}: ${percent(share)} of runs`)));
  }
  const marker = (value, name, colour, drop) => {
    const side = value > (low + high) / 2 ? -1 : 1;
    c.add(line(c.path([[value, 0], [value, top]]), colour, 1.5, { "stroke-dasharray": "3 4" }),
      svg("text", { class: "halo", x: c.x(value) + 4 * side, y: c.top + drop, style: `fill:${colour}`,
        "text-anchor": side < 0 ? "end" : "start" }, name));
  };
  marker(plan.simulated.mean, "mean", "#1d2733", 8);
  if (view.flight) marker(view.flight.total, "flown", FLOWN, 21);
  show("rewards", html("h2", {}, "How runs turn out"), c.root);
}
