// Drawing the page, and again when its width changes.

function draw() {
  document.getElementById("map").hidden = !plan.map;
  document.getElementById("flight").hidden = !view.flight;
  document.getElementById("worth").hidden = !plan.baseline;
  for (const part of [drawHeadline, drawWorth, drawGoals, drawMap, drawRewards, drawTurns, drawLevels, drawFlight, drawNode, drawGraph]) part();
  view.width = innerWidth;
}

draw();
markSelection(true);
addEventListener("resize", () => innerWidth !== view.width && draw());
