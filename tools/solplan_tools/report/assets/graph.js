// Drawing the contingency graph.

const [LANE, CARD, ROW_GAP, PAD] = [200, 184, 15, 14];
const DETAILS = [0.5, 0.3, 0.2, 0.1, 0.05, 0.02, 0.01, 0.001, 0];
const ENDINGS = { end: "the run ends", unknown: "unknown state", homeward: "↪ takes the way home", inapplicable: "cannot be taken" };
const graphView = { opened: new Set(), detail: null, marks: [] };

function drawGraph() {
  const lanes = Math.max(Math.floor(innerWidthOf("graph") / LANE), 4);
  const readable = (flow) => {
    const items = layOut(growTree(flow, new Set()));
    return items.length <= 130 && items.every((item) => item.lane < lanes);
  };
  graphView.detail ??= Math.max(DETAILS.findLastIndex(readable), 0);
  const choose = (k) => { graphView.detail = k; graphView.opened.clear(); drawTree(); };
  show("graph",
    html("div", { class: "bar", style: "margin:0" }, html("h2", {}, "Contingency graph"),
      menu("Show branches of", DETAILS.map((flow) => (flow ? `${percent(flow)} of runs or more` : "any simulated run")),
        graphView.detail, choose)),
    html("p", { class: "note bar" }, "The likeliest course runs straight down. Levels choose between amber cards; " +
      "chance chooses between the outcomes below a card. Click anything to see its node."),
    html("div", { id: "tree" }));
  drawTree();
}

function drawTree() {
  const items = layOut(growTree(DETAILS[graphView.detail], graphView.opened));
  const heights = [];
  for (const item of items) {
    item.lines = linesOf(item);
    item.height = 8 + 14 * item.lines.length;
    heights[item.row] = Math.max(heights[item.row] ?? 0, item.height);
  }
  const tops = heights.reduce((ends, height) => [...ends, ends.at(-1) + height + ROW_GAP], [PAD]);
  for (const item of items) [item.x, item.y] = [PAD + item.lane * LANE, tops[item.row]];
  const edges = items.flatMap((item) => item.children.map((child) => ({ item, child })))
    .sort((a, b) => Boolean(a.child.taken) - Boolean(b.child.taken))
    .map(({ item, child }) => line(
      `M${item.x + CARD / 2},${item.y + item.height}V${child.y - ROW_GAP / 2}H${child.x + CARD / 2}V${child.y}`,
      child.taken ? FLOWN : "#8fb0d6", 1 + 3.5 * Math.min(child.flow, 1), { class: `line${child.taken ? " flown-mark" : ""}` }));
  graphView.marks = items.map((item) => [item, itemMark(item)]);
  const width = PAD + LANE * (1 + Math.max(...items.map((item) => item.lane)));
  const frame = document.getElementById("tree");
  const scroll = [frame.scrollLeft, frame.scrollTop];
  show("tree", svg("svg", { width, height: tops.at(-1), viewBox: `0 0 ${width} ${tops.at(-1)}` },
    edges, graphView.marks.map(([, mark]) => mark))).scrollTo(...scroll);
  markSelection(false);
}

// An item's lines, each as [text, class, text at the right end, what a click on it does].
function linesOf(item) {
  const share = item.share === null ? "flown" : item.share < 1 ? percent(item.share) : "";
  const lines = [];
  if (item.kind === "action") {
    lines.push([actionName(item.action), "strong", share]);
    const [terms = [], ...others] = item.rules;
    const more = others.length || (item.rules.length && !item.complete) ? " or …" : "";
    const texts = textWidth(`if ${ruleText(terms)}${more}`) < CARD - 16 ? [ruleText(terms)] : terms.map((t) => ruleText([t]));
    if (terms.length && (item.fork || item.action !== null)) {
      lines.push(...texts.map((text, k) =>
        [`${k ? "and" : "if"} ${text}${k === texts.length - 1 ? more : ""}`, item.fork ? "choice" : "faint"]));
    }
    if (item.homeward) lines.push(["on the way home", "faint"]);
    if (item.overrun) lines.push(["overrun", "risk", item.overrun.share === null ? "flown" : percent(item.overrun.share)]);
  } else {
    if (item.label) lines.push([item.label, "", share]);
    lines.push(...item.goals.map((goal) => [`★ ${goal}`, "goal strong"]));
    if (item.linked) lines.push([`node ${item.to}`, "faint"]);
    if (item.kind === "link") lines.push([`↪ as in node ${item.to}`, "faint"]);
    if (item.kind === "beyond") lines.push([`node ${item.to}, not in this page`, "faint"]);
    if (item.kind === "ending") lines.push([ENDINGS[item.to], "faint", item.label ? "" : share]);
  }
  if (item.folded?.length) {
    const open = () => { graphView.opened.add(item.key); drawTree(); };
    const what = count(item.folded.length, `more ${item.kind === "state" ? "choice" : "outcome"}`);
    lines.push([`+ ${what}`, "faint more", percent(sum(item.folded.map((other) => other.share))), open]);
  }
  return lines;
}

function itemMark(item) {
  const classes = [item.kind === "beyond" || item.to === "homeward" ? "link" : item.kind, item.fork && "fork", item.taken && "taken",
    item.kind !== "link" && item.goals?.length && "wins"];
  const rules = (item.rules ?? []).map((terms, k) => `${k ? "or" : "if"} ${ruleText(terms) || "any level"}`);
  const tooltip = [item.kind === "state" && `node ${item.to}`, item.lines[0][0], ...(item.goals ?? []), ...rules];
  const texts = item.lines.map(([text, kind, right = "", act], k) => {
    const y = 15 + 14 * k;
    const room = CARD - 16 - (right ? textWidth(right) + 5 : 0);
    return svg("g", act ? pressable(act) : {},
      svg("text", { class: kind, x: 8, y }, fitted(text, room, 11, kind.includes("strong") ? 600 : 400)),
      right && svg("text", { class: kind === "risk" ? kind : "faint", x: CARD - 8, y, "text-anchor": "end" }, right));
  });
  return svg("g", { class: classes.filter(Boolean).join(" "), transform: `translate(${item.x} ${item.y})`,
    ...(item.node ? pressable(() => selectNode(item.node, item.kind === "link")) : {}) },
    hint(tooltip.filter(Boolean).join("\n")),
    svg("rect", { width: CARD, height: item.height, rx: item.kind === "action" ? 4 : 11 }), texts);
}

const isSelected = (item) => item.node === view.node && ["state", "action"].includes(item.kind);

function markSelection(reveal) {
  const frame = document.getElementById("tree");
  for (const [item, mark] of graphView.marks) {
    mark.classList.toggle("selected", isSelected(item));
  }
  const [first] = graphView.marks.find(([item]) => isSelected(item)) ?? [];
  if (first && reveal) frame.scrollTo(first.x - (frame.clientWidth - CARD) / 2, first.y - frame.clientHeight / 3);
}
