// Drawing the page, and again when its width changes.

function draw() {
  document.getElementById("map").hidden = !plan.map;
  document.getElementById("flight").hidden = !view.flight;
  for (const part of [drawHeadline, drawGoals, drawMap, drawRewards, drawFlight, drawNode, drawGraph, drawLevels]) part();
  view.width = innerWidth;
}

draw();
markSelection(true);
addEventListener("resize", () => innerWidth !== view.width && draw());
