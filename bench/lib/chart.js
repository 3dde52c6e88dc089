const [WIDTH, LABELS, BARS, ROW] = [760, 310, 390, 22];
const [OURS, OTHERS] = ['#2451c6', '#a9b2bf'];

/** An SVG bar chart of one field of the results, with one scale for each kind of work. */
export function barChart(results, unit = 'CPU µs a request', field = 'cpu') {
  const shapes = [];
  let y = 0;
  for (const work of new Set(results.map((result) => result.work))) {
    const rows = results.filter((result) => result.work === work);
    const longest = Math.max(...rows.map((row) => row[field]));
    shapes.push(`<text x="16" y="${(y += ROW + 8)}" font-weight="600">${work}: ${unit}</text>`);
    for (const { name, [field]: value } of rows) {
      const length = Math.round((value / longest) * BARS);
      const colour = name.startsWith('lwa-gateway') ? OURS : OTHERS;
      shapes.push(
        `<text x="${LABELS - 8}" y="${(y += ROW)}" text-anchor="end">${name}</text>`,
        `<rect x="${LABELS}" y="${y - 12}" width="${length}" height="15" rx="2" fill="${colour}"/>`,
        `<text x="${LABELS + length + 6}" y="${y}">${Math.round(value).toLocaleString('en')}</text>`,
      );
    }
  }
  return svgOf(shapes, y + ROW);
}

/** An SVG chart of up to two series, each with one value a minute. The scale starts at zero. */
export function lineChart(title, series) {
  const [left, right, top, bottom] = [56, WIDTH - 150, 48, 240];
  const lines = Object.entries(series);
  const minutes = lines[0][1].length;
  const most = Math.ceil(Math.max(...Object.values(series).flat()) / 40) * 40;
  const xOf = (minute) => Math.round(left + (minute / minutes) * (right - left));
  const yOf = (value) => Math.round(bottom - (value / most) * (bottom - top));
  const shapes = [`<text x="16" y="${ROW + 4}" font-weight="600">${title}</text>`];
  for (let value = 0; value <= most; value += most / 4) {
    shapes.push(
      `<path d="M${left} ${yOf(value)}H${right}" stroke="#e2e6ec"/>`,
      `<text x="${left - 8}" y="${yOf(value) + 4}" text-anchor="end">${value}</text>`,
    );
  }
  for (let minute = 0; minute <= minutes; minute += Math.ceil(minutes / 6)) {
    shapes.push(
      `<text x="${xOf(minute)}" y="${bottom + ROW}" text-anchor="middle">${minute}</text>`,
    );
  }
  for (const [index, [name, values]] of lines.entries()) {
    const points = values.map((value, at) => `${xOf(at + 1)},${yOf(value)}`).join(' ');
    shapes.push(
      `<polyline points="${points}" fill="none" stroke="${index === 0 ? OURS : OTHERS}" stroke-width="2"/>`,
      `<text x="${right + 8}" y="${yOf(values.at(-1)) + 4}">${name}</text>`,
    );
  }
  return svgOf(shapes, bottom + 2 * ROW);
}

function svgOf(shapes, height) {
  return `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${height}" font-family="system-ui, sans-serif" font-size="13" fill="#17202c">
<rect width="100%" height="100%" rx="8" fill="#fff"/>
${shapes.join('\n')}
</svg>
`;
}
