// The sites, the likely routes between them, and the route that was flown.

const SITE_RADIUS = 7;
const RARE = 0.001; // Legs and routes of a smaller share of runs are left out.
const MAX_PATHS_PER_SITE = 4; // More than this, and the possible paths would hide the likely ones.

function drawMap() {
  const map = plan.map;
  if (!map) return;
  const width = innerWidthOf("map");
  const { places, height } = placeSites(map, width);
  const drawable = ([from, to]) => places.has(from) && places.has(to);
  const arrows = (legs, colour, bend) => legs.filter(drawable).map(([from, to, weight, text]) =>
    arrow(places.get(from), places.get(to), colour, weight, bend, text));
  const along = (route, weight) => route.slice(1).map((to, k) => [route[k], to, weight, ""]);
  const legs = map.legs.filter((leg) => leg[2] >= RARE).toSorted((a, b) => a[2] - b[2]).map(([from, to, share]) =>
    [from, to, share, `${from} → ${to}: ${percent(share)} of runs`]);
  const likely = svg("g", { class: "legs" }, arrows(legs, PLAN, 0.1));
  const pointed = svg("g");
  const flown = view.flight ? flightPoints(view.flight).map((point) => point.site) : [];
  const paths = map.paths.length <= MAX_PATHS_PER_SITE * places.size ? map.paths.filter(drawable) : [];
  const picture = svg("svg", { class: "fluid ground", viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": "Map" },
    paths.map(([a, b]) => line(`M${places.get(a)}L${places.get(b)}`, "#ddd6c8", 1)),
    likely, pointed, svg("g", { class: "flown-mark" }, arrows(along(flown, 0.25), FLOWN, 0.26)),
    map.sites.map((site) => siteMark(site, places.get(site.name), site.name === map.start)),
    mapLabels(map, places, width, height));
  const point = (route) => () => {
    likely.setAttribute("opacity", route ? 0.12 : 1);
    pointed.replaceChildren(...arrows(along(route ?? [], 0.8), PLAN, 0.1));
  };
  const routes = map.routes.filter(([, share], k) => k === 0 || share >= RARE).map(([route, share]) => html("tr",
    { tabindex: 0, onmouseenter: point(route), onfocus: point(route), onmouseleave: point(), onblur: point() },
    html("td", { class: "number", style: "width:4em" }, percent(share)),
    html("td", {}, route.length === 1 ? `stays at ${route[0]}` : route.join(" → "))));
  show("map", html("h2", {}, "Likely routes"),
    note(map.schematic && `A schematic of the variable "${map.variable}", as the mission gives no coordinates. `,
      "Arrows are as wide as the share of runs that take them.",
      view.flight && html("span", { class: "flown" }, " The flown route is in pink.")),
    picture, html("table", { style: "margin-top:8px" }, routes));
}

// Pixels for each site: north is up, and both axes have one scale.
function placeSites(map, width) {
  const range = (axis) => [Math.min, Math.max].map((pick) => pick(...map.sites.map((site) => site.at[axis])));
  const [[west, east], [south, north]] = [range(0), range(1)];
  const tallest = map.sites.length > 14 ? 540 : 420;
  const fit = Math.min((width - 190) / (east - west), (tallest - 110) / (north - south));
  const scale = Number.isFinite(fit) ? fit : 1;
  const height = Math.max((north - south) * scale + 110, 200);
  const place = ([x, y]) => [width / 2 + (x - (west + east) / 2) * scale, height / 2 - (y - (south + north) / 2) * scale];
  return { height, places: new Map(map.sites.map((site) => [site.name, place(site.at)])) };
}

// The control point of a curve that bends to the right, so that the ways there and back lie apart.
const bent = ([x0, y0], [x1, y1], bend) => [(x0 + x1) / 2 - (y1 - y0) * bend, (y0 + y1) / 2 + (x1 - x0) * bend];

function arrow(from, to, colour, weight, bend, text) {
  if (Math.hypot(to[0] - from[0], to[1] - from[1]) < 1) return "";
  const control = bent(from, to, bend);
  const thickness = 1 + 5 * weight;
  const head = 6 + 1.4 * thickness;
  const angle = Math.atan2(to[1] - control[1], to[0] - control[0]);
  const back = (distance) => [to[0] - distance * Math.cos(angle), to[1] - distance * Math.sin(angle)];
  const gap = SITE_RADIUS + 3;
  return svg("g", { opacity: colour === FLOWN ? 1 : 0.25 + 0.7 * Math.sqrt(weight) }, text && hint(text),
    line(`M${from}Q${control} ${back(gap + head - 1)}`, colour, thickness),
    svg("path", { d: `M0,0L${-head},${head / 2}V${-head / 2}Z`, fill: colour,
      transform: `translate(${back(gap)}) rotate(${(angle * 180) / Math.PI})` }));
}

function siteMark(site, [x, y], isStart) {
  const colour = site.goals.length ? "#1a7f56" : "#46525f";
  const look = { fill: site.visits ? colour : "#fff", stroke: site.visits ? "#fff" : colour, "stroke-width": 1.5 };
  const r = site.visits ? SITE_RADIUS : SITE_RADIUS - 2;
  return svg(isStart ? "rect" : "circle",
    { class: "site", ...look, ...(isStart ? { x: x - r, y: y - r, width: 2 * r, height: 2 * r } : { cx: x, cy: y, r }) },
    hint([`${site.name}: visited in ${percent(site.visits)} of runs`, ...site.goals].join("\n")));
}

// Each label takes the spot that hides least. One that would hide another is left to its mark's tooltip.
function mapLabels(map, places, width, height) {
  const rates = new Map(plan.goals.map((goal) => [goal.name, goal.rate]));
  const around = ([x, y], r) => ({ x: x - r, y: y - r, w: 2 * r, h: 2 * r });
  const taken = [...places.values()].map((place) => around(place, SITE_RADIUS));
  const legs = map.legs.filter(([from, to]) => places.has(from) && places.has(to)).map(([from, to, share]) => {
    const [a, b] = [places.get(from), places.get(to)];
    const c = bent(a, b, 0.1);
    return { share, at: (t) => [0, 1].map((k) => (1 - t) ** 2 * a[k] + 2 * t * (1 - t) * c[k] + t ** 2 * b[k]) };
  });
  const roads = legs.filter((leg) => leg.share > 0.03)
    .flatMap((leg) => Array.from({ length: 19 }, (_, k) => around(leg.at((k + 1) / 20), 4)));
  const overlap = (a, b) => Math.max(0, Math.min(a.x + a.w, b.x + b.w) - Math.max(a.x, b.x)) *
    Math.max(0, Math.min(a.y + a.h, b.y + b.h) - Math.max(a.y, b.y));
  const hidden = (box, boxes) => sum(boxes.map((other) => overlap(box, other)));
  const label = (lines, spots) => {
    const [w, h] = [Math.max(...lines.map(([text]) => textWidth(text, 12, 600))), 14 * lines.length];
    const cost = (box) => 9 * (hidden(box, taken) + w * h - overlap(box, { x: 0, y: 0, w: width, h: height })) +
      hidden(box, roads);
    const box = spots(w, h).map(([x, y]) => ({ x, y, w, h })).reduce((a, b) => (cost(b) < cost(a) - 1 ? b : a));
    if (hidden(box, taken) > 0.12 * w * h) return "";
    taken.push(box);
    return lines.map(([text, kind], k) =>
      svg("text", { class: `halo ${kind}`, x: box.x + w / 2, y: box.y + 11 + 14 * k, "text-anchor": "middle" }, text));
  };
  const siteLabels = map.sites.toSorted((a, b) => b.visits - a.visits).map((site) => {
    const [x, y] = places.get(site.name);
    const short = (name) => fitted(name, 130, 12, 600);
    const name = short(site.name) + (site.name === map.start && site.name !== "start" ? " (start)" : "");
    const lines = [[name, site.visits ? "strong" : "faint"], ...site.goals.slice(0, 3).map((goal) =>
      [`★ ${goal === site.name ? "" : `${short(goal)} `}${percent(rates.get(goal))}`, rates.get(goal) ? "goal" : "faint"])];
    if (site.goals.length > 3) lines.push([`and ${site.goals.length - 3} more`, "faint"]);
    return label(lines, (w, h) => [[0, -1], [0, 1], [1, 0], [-1, 0], [1, -1], [-1, -1], [1, 1], [-1, 1]].map(([i, j]) =>
      [x - w / 2 + i * (w / 2 + (j ? 5 : 11)), y - h / 2 + j * (h / 2 + (i ? 6 : 10))]));
  });
  const legLabels = legs.filter((leg) => leg.share >= 0.05 && leg.share < 0.95).map((leg) =>
    label([[percent(leg.share), "faint"]], (w, h) => [[0, 0], [0, -1], [0, 1], [-1, 0], [1, 0]].map(([i, j]) =>
      [leg.at(0.5)[0] - w / 2 + i * (w / 2 + 5), leg.at(0.5)[1] - h / 2 + j * (h / 2 + 5)])));
  return [siteLabels, legLabels];
}
