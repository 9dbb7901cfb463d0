// The headline figures, and the warnings below them.

const KEPT = 0.97; // A simulation below this share of the planned value is flagged.
const CUT_SHORT = { "time limit": "its time limit", "memory limit": "its memory limit", interrupt: "an interrupt" };

function drawHeadline() {
  const { planned, simulated, policy, home } = plan;
  const figure = (title, value, kind, ...lines) => html("div", { class: `figure ${kind}` },
    note(title), html("b", {}, value), lines.filter(Boolean).map((text) => note(text)));
  const within = (ends, format) => `95% interval ${format(ends[0])} to ${format(ends[1])}`;
  const demandText = ({ demand, verdict }) => (demand
    ? `${{ good: "meets", doubtful: "within noise of", bad: "misses" }[verdict]} the ${finePercent(demand)} required`
    : "no chance was required");
  // Beside a chance of getting home, an overrun is only one of the ways to miss it, and that chance is what is judged.
  const risk = home.length || simulated.overrun < 0.01 ? "" : simulated.overrun < 0.1 ? "doubtful" : "bad";
  show("facts", `policy of ${count(policy.nodes, "node")}, ${count(policy.bytes, "byte")} · mission ${plan.digest}`);
  show("headline",
    home.map((goal) => figure(`Chance of getting home: ${goal.goal}`, finePercent(goal.rate), goal.verdict,
      demandText(goal) + (goal.planned === null ? "" : `; planned ${finePercent(goal.planned)}`),
      within(goal.interval, finePercent))),
    figure("Expected reward, simulated", number(simulated.mean), belowPlan() ? "doubtful" : "",
      `planned ${number(planned.value)}`, within(simulated.interval, number)),
    figure("Overrun risk, simulated", finePercent(simulated.overrun), risk,
      `planned ${finePercent(planned.overrun)}`, within(simulated.overrunInterval, finePercent)),
    plan.goals.length > 0 && figure("Goals achieved, on average",
      `${number(sum(plan.goals.map((goal) => goal.rate)), 3)} of ${plan.goals.length}`, "",
      `in ${number(simulated.actions, 3)} actions`, !home.length && "none is required, so a run may stop anywhere"),
    view.flight && figure("Reward as flown", number(view.flight.total), "flown",
      `${count(view.flight.achieved.length, "goal")} in ${count(view.flight.last.step, "action")}`,
      view.flight.ended ? `ended: ${view.flight.ended}` : "not ended in this log"));
  show("alerts", [...warnings()].map(([title, text]) => html("p", { class: "alert" }, html("b", {}, title), ` ${text}`)));
  show("method",
    `Planned figures are exact for the discretised model. Simulated figures come from ${count(simulated.runs, "run")} ` +
    `on the true distributions (seed ${simulated.seed}); routes, strandings, branches and spreads from another ` +
    `${simulated.traced.toLocaleString("en")}. These visited ${count(policy.visited, "node")}, and the page holds ` +
    `${plan.nodes.length}. "solplan inspect" prints every rule of every node.`);
}

const belowPlan = () => plan.sameMission && plan.simulated.runs > 1 &&
  plan.simulated.interval[1] < plan.planned.value - (1 - KEPT) * Math.abs(plan.planned.value) - 1e-9;

function* warnings() {
  const { planned, simulated } = plan;
  if (!plan.sameMission) {
    yield ["This policy was planned for a different mission or with other options.",
      "The planned figures belong to that one; the simulated figures belong to this one."];
  }
  if (belowPlan()) {
    yield ["The simulation falls short of the plan.", `Runs earn ${number(simulated.mean)} on the true distributions, ` +
      `where ${number(planned.value)} was planned. Plan again with more time or a finer resolution.`];
  }
  for (const { goal, rate, interval, planned: chance } of plan.home) {
    // A tenth of a percent, or half as many losses again as planned, is more than a grid's rounding.
    if (plan.sameMission && chance !== null && 1 - interval[1] > Math.max(1.5 * (1 - chance), 1.001 - chance)) {
      yield ["Fewer runs get home than planned.", `${finePercent(rate)} achieve "${goal}", where ${finePercent(chance)} was planned.`];
    }
  }
  if (Object.hasOwn(CUT_SHORT, planned.ended) && !(planned.bound !== null && planned.bound <= planned.value + 1e-9)) {
    yield [`The search was cut short by ${CUT_SHORT[planned.ended]}.`, "A better policy may exist" +
      (planned.bound === null ? "." : `: this one is planned at ${number(planned.value)}, and none earns more than ${number(planned.bound)}.`)];
  }
  if (simulated.unanswered > 0) {
    yield [`In ${percent(simulated.unanswered)} of runs the policy has no answer.`,
      "It meets a state that it does not know or chooses an action that cannot be taken. Those runs stop there."];
  }
}
