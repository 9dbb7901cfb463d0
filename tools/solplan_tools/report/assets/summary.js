// The goals and the spread of the total reward.

function drawGoals() {
  const verdicts = new Map(plan.home.map(({ goal, verdict }) => [goal, verdict]));
  const goals = plan.goals.map((goal, k) => ({ ...goal, fixed: plan.baseline?.goals[k] }))
    .sort((a, b) => verdicts.has(b.name) - verdicts.has(a.name) || b.rate - a.rate);
  const rows = goals.map((goal) => html("tr", { class: verdicts.get(goal.name) ?? false },
    html("td", {}, goal.name),
    html("td", { class: "number" }, goal.pays),
    html("td", { class: "meter" }, html("div", {}, html("div", { style: `width:${100 * goal.rate}%` }))),
    html("td", { class: "number" }, percent(goal.rate)),
    plan.baseline && html("td", { class: "number note" }, percent(goal.fixed)),
    view.flight && html("td", { class: "flown number" }, view.flight.achieved.includes(goal.name) ? "✓" : "–")));
  const titles = ["pays", "", "policy", plan.baseline && "fixed", view.flight && "flown"].filter((title) => typeof title === "string");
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
  const c = chart("Spread of the total reward", innerWidthOf("rewards"), 190,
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
