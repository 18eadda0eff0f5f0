import { get, isCustomer, url } from '../lib/api.js';
import { barChart } from '../lib/chart.js';
import { h } from '../lib/dom.js';
import { bytes, number } from '../lib/format.js';
import { href, subscriberLink } from '../lib/links.js';
import { filters, pagedTable } from '../lib/list.js';
import { card, columns, empty, failure, heading, muted, stat, table } from '../lib/parts.js';

const dayLength = 86_400_000;
// A longer chart begins with the first period that has usage.
const maxBars = 800;

const exactBytes = (u) => h('span.nowrap', { title: number(u.bytes) }, bytes(u.bytes));

/** A customer's name leads to its subscribers on the same days. */
function userColumn(query) {
  if (query.by !== 'customer') return ['Subscriber', (u) => subscriberLink(u.subscriber)];
  const link = (customer) => h('a', { href: href('/usage', { ...query, customer, by: '' }) }, customer);
  return ['Customer', (u) => (u.customer ? link(u.customer) : muted('No customer'))];
}

const lineSpecs = (query) => [
  [query.period === 'month' ? 'Month (UTC)' : 'Day (UTC)', (u) => h('span.nowrap', u.period)],
  userColumn(query),
  ['Packets', (u) => number(u.packets), 'number'],
  ['Bytes', exactBytes, 'number'],
  ['Replies', (u) => number(u.replies), 'number'],
  ['Drops', (u) => number(u.drops), 'number'],
];

/** Has a bar for the periods without usage too. */
function bars({ from, to, periods }) {
  const used = new Map(periods.map((line) => [line.period, line.bytes]));
  const nameLength = periods[0].period.length;
  const tooLong = Date.parse(to) - Date.parse(from) > maxBars * dayLength;
  const first = Date.parse(tooLong ? periods[0].period : from);
  const last = Date.parse(tooLong ? periods.at(-1).period : to);
  const names = new Set();
  for (let time = first; time <= last; time += dayLength) names.add(new Date(time).toISOString().slice(0, nameLength));
  return [...names].map((name) => ({ name, value: used.get(name) ?? 0 }));
}

function rangeTabs({ customer, subscriber, by, month, from, to, period }) {
  const ranges = [
    ['30 days', { period: 'day' }],
    ['This month', { month: 'this', period: 'month' }],
    ['Last month', { month: 'last', period: 'month' }],
    ['12 months', { period: 'month' }],
  ];
  const isShown = (range) => !from && !to && (month ? range.month === month : !range.month && range.period === period);
  const tab = ([title, range]) =>
    h(
      'a',
      { href: href('/usage', { customer, subscriber, by, ...range }), 'aria-current': isShown(range) && 'page' },
      title,
    );
  return h('nav.tabs', { 'aria-label': 'Days' }, ranges.map(tab));
}

function filterForm(query) {
  const specs = [
    !isCustomer() && { name: 'customer', label: 'Customer', placeholder: 'All', wide: true },
    { name: 'subscriber', label: 'Subscriber', placeholder: 'All', wide: true },
    { name: 'from', label: 'From', type: 'date' },
    { name: 'to', label: 'To', type: 'date' },
    !isCustomer() && { name: 'by', label: 'By', options: ['subscriber', 'customer'] },
    { name: 'period', label: 'Per', options: ['day', 'month'] },
  ];
  const form = filters('/usage', query, specs.filter(Boolean), 'Show');
  for (const any of form.querySelectorAll('option[value=""]')) any.remove();
  return form;
}

function figures(query, summary, chartTitle) {
  const { total, top, from, to } = summary;
  const share = (u) => `${((100 * u.bytes) / (total.bytes || 1)).toFixed(1)}%`;
  const topSpecs = [userColumn(query), ['Bytes', exactBytes, 'number'], ['Share', share, 'number']];
  return [
    h(
      'div.tiles',
      stat('Bytes', bytes(total.bytes), `${from} to ${to}`),
      stat('Packets', number(total.packets)),
      stat('Replies', number(total.replies)),
      stat('Drops', number(total.drops)),
    ),
    columns(
      card(chartTitle, h('div.padded.tall.teal', barChart(chartTitle, bars(summary), bytes))),
      card(query.by === 'customer' ? 'Top customers' : 'Top subscribers', table(topSpecs, top)),
    ),
  ];
}

export async function usagePage({ query: { customer, subscriber, month, from, to, by, period: asked } }) {
  const period = asked === 'month' ? 'month' : 'day';
  const query = { customer, subscriber, month, from, to, by, period };
  const chartPeriod = month ? 'day' : period;
  const top = [
    heading('Usage', {
      about: 'What the relay did, in days and months of UTC. Usage stays with the customer that it was counted for.',
      actions: h('a.button.plain', { href: url('/usage/report.csv', query), download: '' }, 'Download CSV'),
    }),
    rangeTabs(query),
  ];
  let summary;
  try {
    summary = await get('/usage/summary', { ...query, period: chartPeriod, top: 5 });
  } catch (error) {
    return [top, filterForm(query), failure(error)];
  }
  // The form has no month, so it shows a month as its days.
  const form = filterForm(month ? { ...query, from: summary.from, to: summary.to } : query);
  if (!summary.periods.length) {
    return [top, form, card(null, empty('No usage on these days', 'It appears when a subscriber sends to the relay.'))];
  }
  const lines = await pagedTable({ path: '/usage/report', query, specs: lineSpecs(query) });
  return [top, form, figures(query, summary, `Bytes per ${chartPeriod}`), card(null, lines)];
}
