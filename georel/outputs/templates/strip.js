// Crest level and probability along one line, linked to the map.
const PERIODS = ["1", "10", "100", "1,000", "10,000", "100,000", "1 million", "10 million", "100 million", "1 billion"];

function drawStrip() {
  const holder = byId("strip");
  const [width, height] = [holder.clientWidth, holder.clientHeight];
  const sections = DATA.sections.filter((section) => section.line === state.line);
  const standard = sections[0].limit;
  const crest = DATA.crests[state.line] || [];
  const levels = crest.map((point) => point[1]).filter((level) => level !== null);
  const [left, right, bottom] = [88, width - 14, height - 20];
  const divide = levels.length ? 0.42 * bottom : 6;
  const length = extent(sections.map((section) => section.to))[1];
  const x = linear(0, length, left, right);

  const value = VIEWS.get(state.view).value;
  const exponents = [...sections.map(value), standard].filter((pf) => pf > 0).map(Math.log10);
  const [least, most] = exponents.length ? extent(exponents) : [-5, -2];
  const top = Math.max(Math.ceil(most), -6);
  const floor = Math.min(Math.max(Math.floor(least - 0.2), top - 6, -9), top - 2);
  const y = linear(floor, top, bottom, divide + 14);
  const decades = Array.from({ length: top - floor + 1 }, (_, i) => top - i).filter((_, i) => top - floor < 5 || i % 2 === 0);

  const bar = (section) => {
    const pf = value(section);
    const span = isStructure(section) ? { x: x(section.from) - 3, width: 6 } : { x: x(section.from), width: Math.max(x(section.to) - x(section.from), 1) };
    const up = Math.min(y(Math.log10(pf || 1e-99)), bottom - 3);
    return svg("g", { class: "bar", "data-section": section.id, onclick: () => select(section, true) },
      svg("title", {}, `${title(section)}: ${wordsOf(section)}`),
      svg("rect", { ...span, y: 0, height: bottom, fill: "#1a73e8", opacity: section === state.selected ? 0.15 : 0 }),
      pf === null
        ? svg("line", { x1: span.x, x2: span.x + span.width, y1: bottom - 3, y2: bottom - 3, stroke: DATA.colours.grey, "stroke-width": 4, "stroke-dasharray": "6 4" })
        : svg("rect", { ...span, y: up, height: bottom - up, fill: colourOf(section), stroke: "#1e2733", "stroke-width": span.width > 3 ? 0.4 : 0 }));
  };
  const crestPart = () => {
    const [low, high] = extent(levels);
    const level = linear(low - 0.15, high + 0.15, divide, 8);
    return [
      ticks(low - 0.15, high + 0.15, 3).map((tick, i, all) => gridLine(left, right, level(tick), `${i === all.length - 1 ? "crest " : ""}${tick} m`)),
      svg("path", { d: trace(crest, x, level), fill: "none", stroke: "#1e2733", "stroke-width": 1.4, "pointer-events": "none" }),
    ];
  };
  const limit = standard && y(Math.log10(standard));
  holder.querySelector("svg")?.remove();
  holder.append(svg("svg", { width, height },
    decades.map((exponent) => gridLine(left, right, y(exponent), `1 in ${PERIODS[-exponent]}`)),
    levels.length > 0 && crestPart(),
    sections.map(bar),
    standard && [
      svg("line", { x1: left, x2: right, y1: limit, y2: limit, stroke: "#1e2733", "stroke-dasharray": "5 3" }),
      svg("text", { x: right, y: limit - 3, "text-anchor": "end" }, "standard"),
    ],
    ticks(0, length * 0.98, width / 110).map((at) => tickLabel(x(at), height - 5, `${at / 1000} km`))));
}

function addLineChoice() {
  if (!SEVERAL_LINES) return;
  const names = [...new Set(DATA.sections.map((section) => section.line))];
  const onchange = (event) => { state.line = event.target.value; drawStrip(); };
  byId("strip").append(html("select", { id: "line", "aria-label": "Line", onchange },
    names.map((name) => html("option", { value: name }, `Line ${name}`))));
}
