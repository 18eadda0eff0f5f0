import { isCustomer } from '../lib/api.js';
import { h } from '../lib/dom.js';
import { exact, number } from '../lib/format.js';
import { href, mappingLink, siteLink, subscriberLink } from '../lib/links.js';
import { filters, isFiltered, noMatch, pagedTable } from '../lib/list.js';
import { badge, card, empty, heading, lines } from '../lib/parts.js';

const links = { site: siteLink, subscriber: subscriberLink, mapping: (eid) => mappingLink({ eid }) };
const objectLink = (kind, { name, action }) => (name && action !== 'delete' && links[kind]?.(name)) || name;

export const auditSubject = (entry) => [`${entry.kind} `, objectLink(entry.kind, entry)];

const changeLines = ({ changes }) => changes && h('code', lines(changes));

/** The objects that came with a bulk entry, and a link to all of them. */
function bulkObjects({ id, kind, objects, object_count: count }, customer) {
  if (!objects) return null;
  const names = objects.map((object, i) => [i > 0 && ', ', objectLink(kind, object)]);
  if (count === 1) return h('div', names, changeLines(objects[0]));
  const all = h('a.nowrap', { href: href('/audit', { objects: id, kind, customer }) }, `All ${number(count)}`);
  return h('div', names, count > objects.length ? ' … ' : ' · ', all);
}

const customerColumn = () => (isCustomer() ? [] : [['Customer', (e) => e.customer]]);

const entrySpecs = (customer) => [
  ['When', (e) => h('span.nowrap', exact(e.time))],
  ['Who', (e) => lines([e.actor, e.source && h('span.note.mono', e.source)])],
  ['Action', (e) => badge(e.action)],
  ['Object', auditSubject, 'nowrap'],
  ...customerColumn(),
  ['What changed', (e) => [changeLines(e), bulkObjects(e, customer)], 'changes'],
];

const filterSpecs = () =>
  [
    {
      name: 'kind',
      label: 'Kind',
      options: ['customer', 'site', 'subscriber', 'token', ...(isCustomer() ? [] : ['mapping', 'peer', 'database'])],
    },
    { name: 'name', label: 'Name', wide: true },
    !isCustomer() && { name: 'customer', label: 'Customer' },
    { name: 'actor', label: 'Who' },
    { name: 'from', label: 'From', type: 'date' },
    { name: 'to', label: 'To', type: 'date' },
  ].filter(Boolean);

async function objectsPage({ objects: id, kind, customer }) {
  const specs = [
    ['Object', (object) => objectLink(kind, object), 'nowrap'],
    ['Action', (object) => badge(object.action)],
    ...customerColumn(),
    ['What changed', changeLines, 'changes'],
  ];
  const path = `/audit/${encodeURIComponent(id)}/objects`;
  return [
    heading(`Bulk change ${id}`, { parent: { title: 'Audit', href: href('/audit') } }),
    card(null, await pagedTable({ path, query: { customer }, specs })),
  ];
}

export async function auditPage({ query: asked, signal }) {
  if (asked.objects) return objectsPage(asked);
  const { kind, name, customer, actor, action, from, to } = asked;
  const query = { kind, name, customer, actor, action, from, to };
  const whenEmpty = isFiltered(query)
    ? noMatch('/audit')
    : empty('No changes yet', 'Each change, sign-in and backup is recorded here.');
  return [
    heading('Audit', { about: 'Who changed what, signed in or took a backup, newest first.' }),
    filters('/audit', query, filterSpecs()),
    card(null, await pagedTable({ path: '/audit', query, specs: entrySpecs(customer), whenEmpty, signal })),
  ];
}
