// Turns the 3D shapes of a report on a canvas. viewer.py writes the scene, and says what it holds.
// Names reach the page only through textContent and fillText, so they cannot become markup.
"use strict";
(() => {
  const KEY_TURN = Math.PI / 24;
  const MOST_LABELS = 60;
  const CROWD = 100;
  const FONT = "12px system-ui, sans-serif";

  const root = document.querySelector(".viewer");
  const scene = JSON.parse(root.querySelector("script").textContent);
  const [canvas, chooser, slider, amount, legend] = [
    "canvas", "select", "[type=range]", "output", ".legend",
  ].map((selector) => root.querySelector(selector));
  const [showLinks, showLabels] = ["links", "labels"].map((n) => root.querySelector(`[name=${n}]`));
  const pen = canvas.getContext("2d");
  const pointers = new Map();
  let rotation, zoom, view, hover = null, isQueued = false;

  // The rows of `rotation` are the screen's right, up and towards the viewer.
  function spin(first, second, angle) {
    const [a, b, cos, sin] = [rotation[first], rotation[second], Math.cos(angle), Math.sin(angle)];
    rotation[first] = a.map((value, axis) => cos * value + sin * b[axis]);
    rotation[second] = b.map((value, axis) => cos * value - sin * a[axis]);
  }

  function turn(right, down) {
    spin(0, 2, right);
    spin(2, 1, down);
  }

  function magnify(factor) {
    zoom = Math.min(12, Math.max(0.4, zoom * factor));
  }

  function reset() {
    rotation = (view.facing ?? scene.facing).map((row) => [...row]);
    zoom = 1;
  }

  // A missing landmark becomes NaN, which a canvas leaves out.
  function project(shape) {
    const [width, height] = [canvas.clientWidth, canvas.clientHeight];
    const scale = (0.46 * zoom * Math.min(width, height)) / scene.radius;
    const points = [];
    for (let i = 0; i < shape.length; i += 3) {
      const [x, y, z] = rotation.map(
        (row) => row[0] * (shape[i] ?? NaN) + row[1] * shape[i + 1] + row[2] * shape[i + 2],
      );
      const nearness = Math.max(0, Math.min(1, 0.5 + z / (2 * scene.radius)));
      points.push({ x: width / 2 + scale * x, y: height / 2 - scale * y, nearness });
    }
    return points;
  }

  function movedShape() {
    if (!view.slider) return view.moved;
    const share = slider.valueAsNumber / view.slider.most;
    const end = share < 0 ? view.opposite : view.moved;
    return view.base.map((value, i) => value + Math.abs(share) * (end[i] - value));
  }

  function drawLines(pairs, colour, width) {
    Object.assign(pen, { strokeStyle: colour, lineWidth: width });
    for (const [from, to] of pairs) {
      if (Number.isNaN(from.x + to.x)) continue;
      pen.globalAlpha = 0.35 + 0.325 * (from.nearness + to.nearness);
      pen.beginPath();
      pen.moveTo(from.x, from.y);
      pen.lineTo(to.x, to.y);
      pen.stroke();
    }
  }

  function drawDots(points, colour, radius) {
    pen.fillStyle = colour;
    for (const { x, y, nearness } of points) {
      if (Number.isNaN(x)) continue;
      pen.globalAlpha = 0.35 + 0.65 * nearness;
      pen.beginPath();
      pen.arc(x, y, radius * (0.7 + 0.6 * nearness), 0, 2 * Math.PI);
      pen.fill();
    }
  }

  function drawCloud(points) {
    if (!view.tints) return drawDots(points, scene.colours.cloud, 1.3);
    scene.palette.forEach((colour, tint) =>
      drawDots(points.filter((_, i) => view.tints[i] === tint), colour, 1.5),
    );
  }

  function write(text, x, y) {
    Object.assign(pen, { globalAlpha: 1, strokeStyle: "#fff", fillStyle: "#1c2430", lineWidth: 3 });
    pen.strokeText(text, x, y);
    pen.fillText(text, x, y);
  }

  // A name goes in the first corner where it covers no landmark and no other name. In a crowd
  // its landmark must also stand apart, or the name could belong to another.
  function drawLabels(points) {
    const taken = points.map(({ x, y }) => [x - 2, y - 2, 4, 4]);
    const isFree = ([x, y, w, h]) =>
      x > 0 && y > 0 && x + w < canvas.clientWidth && y + h < canvas.clientHeight &&
      !taken.some((box) => x < box[0] + box[2] && box[0] < x + w && y < box[1] + box[3] && box[1] < y + h);
    const hasNeighbour = (point) =>
      points.some((other) => other !== point && Math.hypot(other.x - point.x, other.y - point.y) < 18);
    for (const [index, { x, y }] of points.entries()) {
      const width = widths[index];
      const box = [[5, -15], [-5 - width, -15], [5, 3], [-5 - width, 3]]
        .map(([right, down]) => [x + right, y + down, width, 13])
        .find(isFree);
      if (!box || (points.length > CROWD && hasNeighbour(points[index]))) continue;
      write(scene.names[index], box[0], box[1] + 11);
      if (taken.push(box) === points.length + MOST_LABELS) break;
    }
  }

  function drawHovered(points) {
    const distances = points.map(({ x, y }) => Math.hypot(x - hover.x, y - hover.y) || Infinity);
    const index = distances.reduce((best, d, i) => (d < distances[best] ? i : best), 0);
    if (distances[index] > 12) return;
    drawDots([{ ...points[index], nearness: 1 }], "#1c2430", 4);
    write(`Landmark ${scene.names[index]}`, 10, 20);
  }

  function drawAxes() {
    const origin = { x: 42, y: canvas.clientHeight - 42, nearness: 1 };
    [..."xyz"].forEach((name, axis) => {
      const at = (length) => ({
        x: origin.x + length * rotation[0][axis], y: origin.y - length * rotation[1][axis], nearness: 1,
      });
      drawLines([[origin, at(24)]], "#999", 1);
      write(name, at(32).x - 3, at(32).y + 4);
    });
  }

  function draw() {
    isQueued = false;
    const density = window.devicePixelRatio;
    canvas.width = canvas.clientWidth * density;
    canvas.height = canvas.clientHeight * density;
    pen.scale(density, density);
    Object.assign(pen, { font: FONT, lineJoin: "round" });

    const fineness = Math.max(0.4, Math.min(1, Math.sqrt((CROWD * zoom) / scene.names.length)));
    const drawShape = (points, colour, weight) => {
      const links = showLinks.checked ? scene.links : [];
      drawLines(links.map(([a, b]) => [points[a], points[b]]), colour, 1.5 * weight * fineness);
      drawDots(points, colour, 4 * weight * fineness);
    };
    drawCloud(project(view.cloud ?? []));
    const rings = project(view.rings ?? []);
    const arcs = rings.flatMap((point, i) => (i % scene.ring ? [[rings[i - 1], point]] : []));
    drawLines(arcs, scene.colours.base, 1);
    let front = project(view.base);
    drawShape(front, scene.colours.base, view.moved || view.rings ? 0.7 : 1);
    if (view.moved) {
      const moved = project(movedShape());
      drawLines(front.map((from, i) => [from, moved[i]]), scene.colours.cloud, 1.5 * fineness);
      drawShape(moved, scene.colours.moved, 1);
      drawDots((view.marked ?? []).map((i) => moved[i]), scene.colours.marked, 5 * fineness);
      front = moved.map((point, i) => (Number.isNaN(point.x) ? front[i] : point));
    } else {
      drawDots((view.marked ?? []).map((i) => front[i]), scene.colours.marked, 5 * fineness);
    }
    if (showLabels.checked) drawLabels(front);
    if (hover) drawHovered(front);
    drawAxes();
    if (view.slider) amount.textContent = view.slider.text.replace("#", slider.value);
  }

  function redraw() {
    if (!isQueued) requestAnimationFrame(draw);
    isQueued = true;
  }

  function choose() {
    view = scene.views[chooser.selectedIndex];
    if (view.facing || !rotation) reset();
    slider.parentElement.hidden = !view.slider;
    if (view.slider) {
      const { most, step, start } = view.slider;
      Object.assign(slider, { min: view.opposite ? -most : 0, max: most, step, value: start });
    }
    legend.replaceChildren(
      ...Object.entries(view.keys).map(([layer, text]) => {
        const [key, dot] = [document.createElement("span"), document.createElement("span")];
        dot.textContent = "\u25cf ";
        dot.style.color = scene.colours[layer];
        key.append(dot, text);
        return key;
      }),
    );
  }

  function listen(target, type, action) {
    target.addEventListener(type, (event) => { action(event); redraw(); }, { passive: false });
  }

  const placeOf = (event) => ({ x: event.offsetX, y: event.offsetY });
  listen(canvas, "pointerdown", (event) => {
    canvas.setPointerCapture(event.pointerId);
    pointers.set(event.pointerId, (hover = placeOf(event)));
  });
  listen(canvas, "pointermove", (event) => {
    const [before, now] = [pointers.get(event.pointerId), placeOf(event)];
    hover = before ? null : now;
    if (!before) return;
    const other = [...pointers.values()].find((place) => place !== before);
    const apart = ({ x, y }) => Math.hypot(x - other.x, y - other.y) || 1;
    if (other) magnify(apart(now) / apart(before));
    else turn((now.x - before.x) / 120, (now.y - before.y) / 120);
    pointers.set(event.pointerId, now);
  });
  for (const type of ["pointerup", "pointercancel"]) {
    listen(canvas, type, (event) => pointers.delete(event.pointerId));
  }
  listen(canvas, "pointerleave", (event) => {
    if (event.pointerType === "mouse") hover = null; // a tap keeps its name in view
  });
  listen(canvas, "wheel", (event) => {
    if (document.activeElement !== canvas) return; // the page must still scroll past
    event.preventDefault();
    magnify(Math.exp(-0.15 * Math.sign(event.deltaY)));
  });
  const KEYS = new Map([
    ["ArrowLeft", () => turn(-KEY_TURN, 0)],
    ["ArrowRight", () => turn(KEY_TURN, 0)],
    ["ArrowUp", () => turn(0, -KEY_TURN)],
    ["ArrowDown", () => turn(0, KEY_TURN)],
    ["+", () => magnify(1.2)],
    ["=", () => magnify(1.2)],
    ["-", () => magnify(1 / 1.2)],
    ["Home", reset],
  ]);
  listen(canvas, "keydown", (event) => {
    if (!KEYS.has(event.key) || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    KEYS.get(event.key)();
  });
  listen(chooser, "change", choose);
  listen(root.querySelector("button"), "click", reset);
  root.addEventListener("input", redraw);
  new ResizeObserver(redraw).observe(canvas);

  pen.font = FONT;
  const widths = scene.names.map((name) => pen.measureText(name).width);
  chooser.append(...scene.views.map(({ title }) => new Option(title)));
  showLinks.parentElement.hidden = !scene.links.length;
  root.hidden = false;
  choose();
  draw();
})();
