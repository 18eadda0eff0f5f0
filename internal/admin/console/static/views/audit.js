import { h } from '../lib/dom.js';
import { exact } from '../lib/format.js';
import { mappingLink, siteLink, subscriberLink } from '../lib/links.js';
import { pagedTable } from '../lib/list.js';
import { badge, card, empty, heading, lines } from '../lib/parts.js';

const links = { site: siteLink, subscriber: subscriberLink, mapping: (eid) => mappingLink({ eid }) };

export const auditSubject = ({ kind, name, action }) => [
  `${kind} `,
  (action !== 'delete' && links[kind]?.(name)) || name,
];

const specs = [
  ['When', (e) => h('span.nowrap', exact(e.time))],
  ['Who', (e) => lines([e.actor, e.source && h('span.note.mono', e.source)])],
  ['Action', (e) => badge(e.action)],
  ['Object', auditSubject, 'nowrap'],
  ['What changed', (e) => h('code', lines(e.changes)), 'changes'],
];

export async function auditPage({ signal }) {
  const whenEmpty = empty(
    'No changes yet',
    'Each change of a site, subscriber, static mapping or token is recorded here.',
  );
  return [
    heading('Audit', { about: 'Who changed what, newest first.' }),
    card(null, await pagedTable({ path: '/audit', specs, whenEmpty, signal })),
  ];
}
