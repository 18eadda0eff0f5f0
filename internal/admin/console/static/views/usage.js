import { url } from '../lib/api.js';
import { h } from '../lib/dom.js';
import { bytes, number } from '../lib/format.js';
import { subscriberLink } from '../lib/links.js';
import { filters, isFiltered, noMatch, pagedTable } from '../lib/list.js';
import { card, empty, heading } from '../lib/parts.js';

const specs = [
  ['Day (UTC)', (u) => h('span.nowrap', u.day)],
  ['Subscriber', (u) => subscriberLink(u.subscriber)],
  ['Packets', (u) => number(u.packets), 'number'],
  ['Bytes', (u) => h('span', { title: number(u.bytes) }, bytes(u.bytes)), 'number'],
  ['Replies', (u) => number(u.replies), 'number'],
  ['Drops', (u) => number(u.drops), 'number'],
];

export async function usagePage({ query: { subscriber, from, to }, signal }) {
  const query = { subscriber, from, to };
  const whenEmpty = isFiltered(query)
    ? noMatch('/usage')
    : empty('No usage yet', 'A row appears when a subscriber first sends to the relay.');
  return [
    heading('Usage', {
      about: 'What the relay did for each subscriber, by day. The last 30 days unless you choose others.',
      actions: h('a.button.plain', { href: url('/usage.csv', query), download: 'usage.csv' }, 'Download CSV'),
    }),
    filters(
      '/usage',
      query,
      [
        { name: 'subscriber', label: 'Subscriber', placeholder: 'All', wide: true },
        { name: 'from', label: 'From', type: 'date' },
        { name: 'to', label: 'To', type: 'date' },
      ],
      'Show',
    ),
    card(null, await pagedTable({ path: '/usage', query, specs, whenEmpty, signal })),
  ];
}
