// Small graphs in SVG. They stretch to their box, so their labels are HTML.
import { h, svg } from './dom.js';
import { compact } from './format.js';

const [width, height] = [300, 100];

function roundUp(value) {
  const power = 10 ** Math.floor(Math.log10(Math.max(value, 1)));
  return power * [1, 2, 4, 6, 8, 10].find((step) => step * power >= value);
}

function plot(label, top, [left, right], shapes, format = compact) {
  return h(
    'div.plot',
    h(
      'div.scale',
      [top, top / 2, 0].map((value) => h('span', format(value))),
    ),
    svg(
      'svg',
      { viewBox: `0 0 ${width} ${height}`, preserveAspectRatio: 'none', role: 'img', 'aria-label': label },
      [0, height / 2, height].map((y) => svg('line.grid', { x1: 0, x2: width, y1: y, y2: y })),
      shapes,
    ),
    h('div.axis', h('span', left), h('span', right)),
  );
}

/** points are {age, value}, oldest first; span is the age at the left edge. */
export function rateChart(label, points, span) {
  const top = roundUp(Math.max(0, ...points.map((point) => point.value)));
  const xs = points.map(({ age }) => Math.max(0, width * (1 - age / span)).toFixed(1));
  const line = points.map(({ value }, i) => `${xs[i]},${(height * (1 - value / top)).toFixed(1)}`).join(' ');
  return plot(
    label,
    top,
    [`${span} s ago`, 'now'],
    points.length > 1 && [
      svg('polygon.area', { points: `${xs[0]},${height} ${line} ${width},${height}` }),
      svg('polyline.line', { points: line }),
    ],
  );
}

/** bars are {name, value}. format words the values. */
export function barChart(label, bars, format = compact) {
  const top = roundUp(Math.max(...bars.map((bar) => bar.value)));
  const step = width / bars.length;
  return plot(
    label,
    top,
    [bars[0].name, bars.at(-1).name],
    bars.map(({ name, value }, i) =>
      svg(
        'rect.bar',
        { x: (i + 0.15) * step, width: 0.7 * step, y: height * (1 - value / top), height: (height * value) / top },
        svg('title', `${name}: ${format(value)}`),
      ),
    ),
    format,
  );
}

export const share = (part, whole) =>
  svg(
    'svg.share',
    { 'aria-hidden': 'true' },
    svg('rect', { height: '100%', rx: 2, width: `${Math.max(1, (100 * part) / whole)}%` }),
  );
