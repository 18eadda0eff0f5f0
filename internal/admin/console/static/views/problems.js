// Refusals, conflicts and the diagnosis of one site or subscriber.
import { isCustomer } from '../lib/api.js';
import { h } from '../lib/dom.js';
import { eidText, number, plural, sentence, when } from '../lib/format.js';
import { href, mappingLink, siteLink, subscriberLink } from '../lib/links.js';
import { filters, pagedTable } from '../lib/list.js';
import { badge, card, empty, facts, heading, lines, mono, muted, table, toneOf } from '../lib/parts.js';

const overview = { title: 'Overview', href: href('/') };

const refusalColumns = [
  ['When', (r) => when(r.time)],
  ['Source', (r) => mono(r.source)],
  ['Reason', (r) => sentence(r.description)],
  ['EID', (r) => r.eid && mono(eidText(r))],
  ['Times', (r) => number(r.count), 'number'],
];

const ownedRefusalColumns = refusalColumns.toSpliced(2, 0, [
  'Of',
  (r) => siteLink(r.site) || subscriberLink(r.subscriber) || muted('nobody known'),
]);

const noRefusals = () => empty('Nothing was refused', 'Recent refusals are listed here with their source and reason.');

const conflictColumns = [
  ['Prefix', mappingLink],
  ['Site', (c) => siteLink(c.site)],
  ['Kind', (c) => badge(c.kind)],
  ['What is wrong', (c) => sentence(c.description)],
  ['ETRs', (c) => lines(c.etrs?.map((etr) => mono(etr.address)))],
];

const noConflicts = () => empty('No conflicts', 'ETRs that disagree on a version or on locators are listed here.');

export const conflictsCard = (conflicts, site) =>
  card(
    'Conflicts',
    table(conflictColumns, conflicts, noConflicts()),
    h('a', { href: href('/conflicts', { site }) }, 'All conflicts'),
  );

export const refusalsCard = (refusals) =>
  card(
    'Refusals that match no site or subscriber',
    table(
      refusalColumns,
      refusals,
      empty('No strangers', 'A router with a mistyped prefix or an unknown address would be listed here.'),
    ),
    h('a', { href: href('/refusals') }, 'All refusals'),
  );

export const ownRefusalsCard = (refusals) =>
  card(
    'Recent refusals',
    table(ownedRefusalColumns, refusals, noRefusals()),
    h('a', { href: href('/refusals') }, 'All refusals'),
  );

export async function refusalsPage({ query, signal }) {
  return [
    heading('Refusals', {
      parent: overview,
      about: 'The most recent messages and packets that the server turned down.',
    }),
    !isCustomer() &&
      filters(
        '/refusals',
        query,
        [{ name: 'unmatched', label: 'Only those that match no site or subscriber', type: 'checkbox' }],
        'Apply',
      ),
    card(
      null,
      await pagedTable({
        path: '/refusals',
        query: { unmatched: query.unmatched },
        specs: ownedRefusalColumns,
        whenEmpty: noRefusals(),
        signal,
      }),
    ),
  ];
}

export async function conflictsPage({ query, signal }) {
  return [
    heading('Conflicts', { parent: overview, about: 'Prefixes whose ETRs disagree, or take turns.' }),
    filters('/conflicts', query, [{ name: 'site', label: 'Site', wide: true }]),
    card(
      null,
      await pagedTable({
        path: '/conflicts',
        query: { site: query.site },
        specs: conflictColumns,
        whenEmpty: noConflicts(),
        signal,
      }),
    ),
  ];
}

export const nameCell = (link) => (object) => lines([h('strong', link(object.name)), muted(object.description)]);
export const lastRefusalCell = ({ status }) =>
  status.last_refusal && lines([sentence(status.last_refusal.description), when(status.last_refusal.time)]);

export function diagnosis(status) {
  const { state, summary, node, advice, last_heard: heard, last_source: source, last_refusal: refusal } = status;
  const here = node ? ` at node ${node}` : '';
  return h(
    `section.diagnosis.${toneOf(state)}`,
    h('h2', sentence(summary)),
    facts([
      ['State', badge(state)],
      [`Last heard${here}`, heard ? [when(heard), source && [' from ', mono(source)]] : 'Not since the server started'],
      [
        `Last refusal${here}`,
        refusal
          ? lines([
              sentence(refusal.description),
              [
                when(refusal.time),
                ' from ',
                mono(refusal.source),
                refusal.eid && [' for ', mono(eidText(refusal))],
                refusal.count > 1 && `, ${plural(refusal.count, 'time')} in a row`,
              ],
            ])
          : 'None',
      ],
      ['What to do', advice && sentence(advice)],
    ]),
  );
}
