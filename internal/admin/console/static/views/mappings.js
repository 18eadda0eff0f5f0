import { get, isCustomer, mayWrite } from '../lib/api.js';
import { h } from '../lib/dom.js';
import { ttl, when } from '../lib/format.js';
import { href, mappingLink, peerLink, siteLink } from '../lib/links.js';
import { filters, isFiltered, noMatch, pagedTable } from '../lib/list.js';
import { badge, card, empty, heading, lines, linkButton, mono, muted, notice, warningNotices } from '../lib/parts.js';
import { natNote } from './nat.js';

function locatorLine({ rloc, hops, priority = 1, weight = 100, reachable = true, gpe, probe }) {
  const notes = [`priority ${priority}`, `weight ${weight}`, gpe && 'GPE', !reachable && 'unreachable'];
  const place = mono(hops?.join(' > ') ?? rloc);
  return [place, ' ', h('span.note', notes.filter(Boolean).join(', ')), probe && [' ', badge(probe)]];
}

export const locatorsCell = ({ locators, action }) =>
  locators?.length ? lines(locators.map(locatorLine)) : muted(`None: ${action ?? 'no locators'}`);
export const versionCell = ({ version }) => (version ? String(version) : muted('none'));

export const recordColumns = [
  ['Prefix', mappingLink],
  ['Locators', locatorsCell],
  ['Version', versionCell],
  ['TTL', (r) => ttl(r.ttl_minutes)],
];

const siteCell = (r) =>
  lines([
    siteLink(r.site) || muted('static'),
    r.unconfirmed && badge('unconfirmed'),
    r.etrs?.some((etr) => etr.nat) && natNote(),
    r.overrides && [siteLink(r.overrides), ' ', badge('overridden')],
  ]);

const registrationColumns = [
  ...recordColumns.toSpliced(1, 0, ['Site', siteCell]),
  [
    'Last register',
    (r) =>
      r.etrs?.length > 0 &&
      when(new Date(Math.max(...r.etrs.map((etr) => Date.parse(etr.last_register)))).toISOString()),
  ],
];

const addButton = () => mayWrite() && linkButton('Add a static mapping', href('/new-mapping'), 'primary');

function top(current) {
  const tab = (path, title) => h('a', { href: href(path), 'aria-current': path === current && 'page' }, title);
  return [
    heading('Mappings', { about: 'What routers are told when they ask where an EID is.', actions: addButton() }),
    !isCustomer() &&
      h(
        'nav.tabs',
        { 'aria-label': 'Kinds of mapping' },
        tab('/mappings', 'In force'),
        tab('/static-mappings', 'Static'),
      ),
  ];
}

export const peerNotice = ({ peer, records }) =>
  notice(
    'neutral',
    h(
      'span',
      'This is handed to the peer ',
      peerLink(peer),
      records.length
        ? [', whose answer for ', mappingLink(records[0]), ' is cached.']
        : '. Nothing is cached, so a Map-Request would wait for a lookup there.',
    ),
  );

/** What else the reader of a lookup should know. */
export const lookupNotices = (lookup) => [
  warningNotices(lookup),
  lookup.match?.overrides &&
    notice(
      'warn',
      h('span', 'A static mapping answers. The registration of ', siteLink(lookup.match.overrides), ' is overridden.'),
    ),
  lookup.other_instances?.map((other) =>
    notice(
      'neutral',
      h('span', 'The site ', siteLink(other.site), ' has ', mappingLink(other), ` in instance ${other.instance}.`),
    ),
  ),
];

/** A search for a host finds nothing within it, so this names the mapping that covers it. */
async function answerFor({ within, instance }) {
  // The table reports a search that the server cannot read.
  const lookup = within && !isCustomer() && (await get('/lookup', { eid: within, instance }).catch(() => null));
  return lookup && [answerNotice(lookup, within), lookupNotices(lookup)];
}

function answerNotice(lookup, within) {
  if (lookup.peer) return peerNotice(lookup);
  if (!lookup.records?.length) return null;
  return notice(
    'neutral',
    h(
      'span',
      'A Map-Request for ',
      mono(within),
      lookup.match ? ' is answered with ' : ' gets a negative reply for ',
      mappingLink(lookup.match ?? lookup.records[0]),
      '.',
    ),
  );
}

export async function mappingsPage({ query, signal }) {
  const { within, instance, site, etr } = query;
  const whenEmpty = isFiltered(query)
    ? noMatch('/mappings', within && `Nothing that matches lies within ${within}`)
    : empty(
        'No mappings yet',
        "They appear when a site's router registers, or when you add a static one.",
        addButton(),
      );
  return [
    top('/mappings'),
    filters('/mappings', query, [
      { name: 'within', label: 'EID or prefix', placeholder: '203.0.113.0/24', wide: true },
      { name: 'instance', label: 'Instance' },
      { name: 'site', label: 'Site' },
      { name: 'etr', label: 'ETR address' },
    ]),
    await answerFor(query),
    card(
      null,
      await pagedTable({
        path: '/registrations',
        query: { within, instance, site, etr },
        specs: registrationColumns,
        whenEmpty,
        signal,
      }),
    ),
  ];
}

export async function staticMappingsPage({ query }) {
  const specs = [
    ['Prefix', (m) => lines([mappingLink(m), muted(m.description)])],
    ['Locators', locatorsCell],
    ['Version', versionCell],
    ['TTL', (m) => m.ttl ?? '24h'],
    ['From', (m) => (m.origin === 'file' ? 'Configuration file' : 'API')],
  ];
  const whenEmpty = isFiltered(query)
    ? noMatch('/static-mappings')
    : empty('No static mappings', 'Add one for a prefix whose router cannot register.', addButton());
  return [
    top('/static-mappings'),
    filters('/static-mappings', query, [{ name: 'q', label: 'Search', placeholder: 'Description or EID', wide: true }]),
    card(null, await pagedTable({ path: '/mappings', query: { q: query.q }, specs, whenEmpty })),
  ];
}
