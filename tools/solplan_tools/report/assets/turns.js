// For each site on the likeliest route, the levels below which the vehicle leaves it and turns back.

const givingUp = () => (plan.home.length ? "turns back" : "gives up");

// Such as "turns back below battery 31 %", for a site's tooltip.
function turnText({ turns }) {
  const limits = plan.resources.flatMap((r, k) => (turns[k] === null ? [] : `${r.name} ${number(turns[k])} ${r.unit}`.trim()));
  return limits.length ? `${givingUp()} below ${limits.join(" or ")}` : "";
}

function drawTurns() {
  const turns = plan.map?.turns ?? [];
  document.getElementById("turns").hidden = !turns.length;
  const titles = ["usually", "changes course", givingUp()];
  const level = (value) => (value === null ? "–" : number(value));
  const cells = (turn, k) => [
    html("td", { class: "number note first" }, number(turn.usual[k], 3)),
    html("td", { class: "number" }, turn.returning ? "–" : level(turn.leaves[k])),
    html("td", { class: "number" }, turn.returning ? html("span", { class: "note" }, "anyway") : html("b", {}, level(turn.turns[k])))];
  show("turns", html("h2", {}, `Where the vehicle ${givingUp()}`),
    note("On leaving each site of the likeliest route: the usual level, the level below which it does something else, and " +
      `the level below which it ${plan.home.length ? "drops all work but that at home" : "works at no further site"}. ` +
      "Each holds with the other levels as usual; a dash is never."),
    html("div", { class: "scroll" }, html("table", {},
      html("thead", {},
        html("tr", {}, html("th"), plan.resources.map((r) => html("th", { colspan: 3, class: "group" }, axisName(r)))),
        html("tr", {}, html("th", {}, "leaving"), plan.resources.map(() => titles.map((title) => html("th", { class: "number" }, title))))),
      turns.map((turn) => html("tr", {},
        html("td", { class: "site-name" }, html("b", {}, turn.site), html("span", { class: "note" }, ` → ${turn.to}`)),
        plan.resources.map((_, k) => cells(turn, k)))))));
}
