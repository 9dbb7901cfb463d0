// Drawing the page, and again when its width changes.

function draw() {
  document.getElementById("map").hidden = !plan.map;
  document.getElementById("flight").hidden = !view.flight;
  for (const part of [drawHeadline, drawGoals, drawRewards, drawMap, drawFlight, drawNode, drawGraph, drawLevels]) part();
  view.width = innerWidth;
}

draw();
addEventListener("resize", () => innerWidth !== view.width && draw());
