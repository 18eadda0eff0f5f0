// One prefix: its answer, its ETRs and its history.
import { get, isCustomer } from '../lib/api.js';
import { h } from '../lib/dom.js';
import { fileNotice, objectActions } from '../lib/form.js';
import { eidText, exact, number, sentence, when } from '../lib/format.js';
import { href, mappingLink, mappingPath, siteLink } from '../lib/links.js';
import { pagedTable } from '../lib/list.js';
import { live } from '../lib/live.js';
import { badge, card, empty, heading, lines, linkButton, mono, muted, notice, table } from '../lib/parts.js';
import { atNode } from './cluster.js';
import { locatorsCell, lookupNotices, peerNotice, recordColumns, versionCell } from './mappings.js';
import { bindingsCard } from './nat.js';

const etrColumns = [
  ['ETR', (e) => lines([mono(e.address), atNode(e), e.xtr_id && h('span.note.mono', e.xtr_id)])],
  ['Role', (e) => lines([badge(e.overridden ? 'overridden' : e.role), !e.confirmed && badge('unconfirmed')])],
  ['Locators', locatorsCell],
  ['Version', versionCell],
  [
    'Key',
    (e) =>
      lines([
        mono(e.key),
        h('span.note', [e.proxy_reply && 'proxy reply', e.merge && 'merge'].filter(Boolean).join(', ')),
      ]),
  ],
  ['Last register', (e) => when(e.last_register)],
  ['Expires', (e) => when(e.expires)],
];

const historyColumns = [
  ['Revision', (r) => number(r.revision)],
  ['When', (r) => h('span.nowrap', exact(r.time))],
  ['Prefix', mappingLink],
  ['Cause', (r) => badge(r.cause)],
  ['By', (r) => mono(r.etr)],
  [
    'What changed',
    (r) =>
      r.changes?.length ? lines(r.changes.map(sentence)) : r.record ? locatorsCell(r.record) : muted('No mapping'),
  ],
];

const isExact = (match, eid) => match && eidText(match) === eid;

function answer({ records, match, owner, peer }, eid) {
  if (peer)
    return [
      peerNotice({ peer, records }),
      records.length > 0 && card('Answer to a Map-Request', table(recordColumns, records)),
    ];
  return [
    !match &&
      notice(
        'warn',
        records.some((record) => record.locators.length > 0)
          ? 'Only more-specifics have a mapping.'
          : 'Nothing is registered for exactly this, or around it. Routers get a negative reply.',
      ),
    match && !isExact(match, eid) && notice('neutral', h('span', 'It is covered by ', mappingLink(match), '.')),
    card(
      'Answer to a Map-Request',
      table(recordColumns, records),
      match?.static ? muted('Static') : owner && [muted('Site'), siteLink(owner)],
    ),
    match?.etrs?.length > 0 && card('ETRs', table(etrColumns, match.etrs)),
    bindingsCard(match?.etrs?.flatMap((etr) => etr.nat ?? [])),
  ];
}

/** A customer may not look up just any EID, so it gets its own mapping of exactly this one. */
async function ownAnswer(eid) {
  const [first] = (await get('/registrations', { within: eid, limit: 1 })).items;
  if (!isExact(first, eid)) return notice('warn', 'None of your sites has registered exactly this.');
  return answer({ records: [first], match: first, owner: first.site }, eid);
}

export async function mappingPage({ name: eid, signal }) {
  const path = mappingPath({ eid });
  let lookup = {};
  const [current, history] = await Promise.all([
    live(signal, async () => {
      if (isCustomer()) return ownAnswer(eid);
      lookup = await get('/lookup', { eid });
      return [lookupNotices(lookup), answer(lookup, eid)];
    }),
    pagedTable({
      path: '/history',
      query: { eid },
      specs: historyColumns,
      size: 20,
      signal,
      whenEmpty: empty('No history', 'Neither this prefix nor a more-specific has had a mapping.'),
    }),
  ]);
  const configured = isExact(lookup.match, eid) && lookup.match.static ? await get(path) : null;
  const actions = [
    linkButton('More-specifics', href('/mappings', { within: eid })),
    configured &&
      objectActions(configured, {
        path,
        name: eid,
        consequence: 'Routers keep the answer that they have until its TTL ends.',
        after: '/static-mappings',
      }),
  ];
  return [
    heading(eid, { parent: { title: 'Mappings', href: href('/mappings') }, about: configured?.description, actions }),
    configured && fileNotice(configured),
    current,
    card('History', history),
  ];
}
