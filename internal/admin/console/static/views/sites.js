import { get, isCustomer, mayWrite } from '../lib/api.js';
import { h, refill } from '../lib/dom.js';
import { fileNotice, objectActions } from '../lib/form.js';
import { duration, eidText, exact, serverNow, when } from '../lib/format.js';
import { limitNamed, useOf } from '../lib/limits.js';
import { href, mappingLink, siteLink, sitePath, subscriberLink } from '../lib/links.js';
import { isFiltered, noMatch, pagedTable } from '../lib/list.js';
import { live } from '../lib/live.js';
import { badge, card, columns, empty, facts, heading, lines, linkButton, mono, table } from '../lib/parts.js';
import { atNode } from './cluster.js';
import { freshKeyCard, keysCard, routerConfigButton } from './keys.js';
import { locatorsCell } from './mappings.js';
import { bindingsCard, natNote } from './nat.js';
import { firstLines, ownedList, ownerLink } from './owned.js';
import { conflictsCard, diagnosis, lastRefusalCell, nameCell } from './problems.js';

function lastHeardCell({ status }) {
  const elsewhere = !status.last_heard && status.prefixes.find((prefix) => prefix.node);
  return lines(
    elsewhere ? [mono(elsewhere.etr), atNode(elsewhere)] : [when(status.last_heard), mono(status.last_source)],
  );
}

// "Up" means only that a site is registered, which it stays for minutes after its routers have died.
const shownState = (status) => ['unconfirmed', 'unreachable', 'overridden'].find((s) => status[s]) ?? status.state;

function registrationState(registration) {
  if (registration.static) return 'overridden';
  return registration.unconfirmed ? 'unconfirmed' : 'registered';
}

function prefixState(prefix, status) {
  if (!prefix.up) return 'not_registered';
  if (prefix.overridden) return 'overridden';
  if (prefix.unconfirmed) return 'unconfirmed';
  if (status.unreachable) return 'unreachable';
  return prefix.overridden_by ? 'partly_overridden' : 'up';
}

const siteColumns = [
  ['Site', nameCell(siteLink), undefined, 'name'],
  [
    'State',
    ({ status }) =>
      lines([badge(shownState(status)), status.conflicts?.length > 0 && badge('conflict'), status.nat && natNote()]),
    'state',
    'state',
  ],
  ['Prefixes', (s) => firstLines(s.prefixes, (prefix) => mono(eidText(prefix))), 'addresses'],
  ['Registered', (s) => useOf({ ...limitNamed(s.status, 'max_prefixes'), refused: 0 }), 'number', 'registered'],
  ['Last heard', lastHeardCell, undefined, 'last_heard'],
  ['Last refusal', lastRefusalCell],
];

export async function sitesPage({ query, signal }) {
  const add = () => mayWrite() && linkButton('Add a site', href('/new-site'), 'primary');
  const whenEmpty = isFiltered(query)
    ? noMatch('/sites')
    : empty(
        'No sites yet',
        isCustomer()
          ? 'Your provider adds them.'
          : "Add one with the customer's prefixes. You get a key and a configuration for their router.",
        add(),
      );
  return [
    heading('Sites', { about: 'Customer networks whose routers register their prefixes here.', actions: add() }),
    await ownedList({
      path: '/sites',
      noun: 'site',
      query,
      placeholder: 'Name, description, EID or RLOC',
      states: ['up', 'not_up', 'down', 'nothing_received', 'disabled', 'unconfirmed', 'overridden'],
      orders: [
        ['state', 'State'],
        ['last_heard', 'Last heard'],
        ['registered', 'Registered'],
        ['use', 'Share of quota'],
      ],
      specs: siteColumns,
      whenEmpty,
      signal,
    }),
  ];
}

function prefixesCard(site) {
  const prefixes = site.status.prefixes.map((status, i) => ({ ...site.prefixes[i], ...status }));
  return card(
    'Prefixes',
    table(
      [
        ['Prefix', mappingLink],
        ['State', (p) => badge(prefixState(p, site.status))],
        ['More-specifics', (p) => (p.more_specifics ? 'Allowed' : 'Not allowed')],
        ['Last register', (p) => when(p.last_register)],
        ['By', (p) => lines([mono(p.etr), atNode(p)])],
      ],
      prefixes,
    ),
  );
}

const settingsCard = (site) =>
  card(
    'Settings',
    facts([
      ['Customer', ownerLink(site)],
      ['Subscriber', subscriberLink(site.status.subscriber)],
      ['Allowed locators', site.allowed_rlocs?.length ? lines(site.allowed_rlocs.map(mono)) : 'Any'],
      ['Registered prefixes', useOf(limitNamed(site.status, 'max_prefixes'), ', no limit')],
      ['Proxy replies', site.proxy_reply ? 'Always' : 'When the ETR asks'],
      ['Replay protection', site.replay_protection === 'strict' ? 'Strict' : 'Off'],
      ['Gleaning bit', site.gleaning_bit === false ? 'Clear' : 'Set'],
      ['Subscriptions', site.no_subscriptions ? 'Refused' : 'Allowed'],
      ['GPE', site.gpe ? 'All locators' : 'Locators that register it'],
    ]),
  );

const age = (since) =>
  h('span.nowrap', { title: `Since ${exact(since)}` }, duration(Math.max(0, serverNow() - new Date(since)) / 1000));
const ofEachETR = (cell) => (host) => lines(host.etrs.map(cell));

const hostColumns = [
  ['Host or prefix', mappingLink],
  ['State', (host) => badge(registrationState(host))],
  [
    'ETR',
    ofEachETR((etr) => [
      mono(etr.address),
      ' ',
      etr.role !== 'answering' && !etr.overridden && badge(etr.role),
      atNode(etr),
    ]),
  ],
  ['Age', ofEachETR((etr) => age(etr.since))],
  ['Last register', ofEachETR((etr) => when(etr.last_register))],
  ['Locators', locatorsCell],
];

function deletion({ status }) {
  const own = 'Its registrations are withdrawn at once, and its keys are lost.';
  if (!status.subscriber) return own;
  return `${own} It leaves the subscriber ${status.subscriber}, which is deleted too if it has no other site or locator.`;
}

export async function sitePage({ name, signal }) {
  const path = sitePath(name);
  const [top, bottom] = [h('div.stack'), h('div.stack')];
  let site;
  const middle = await live(signal, async () => {
    site = await get(path);
    refill(top, diagnosis({ ...site.status, state: shownState(site.status) }));
    refill(
      bottom,
      columns(
        keysCard(() => site),
        settingsCard(site),
      ),
    );
    return [
      site.status.conflicts?.length > 0 && conflictsCard(site.status.conflicts, name),
      bindingsCard(site.status.nat),
      prefixesCard(site),
    ];
  });
  const registrations = await pagedTable({
    path: `${path}/hosts`,
    specs: hostColumns,
    size: 20,
    signal,
    whenEmpty: empty(
      'Nothing is registered',
      "Give the site's router its configuration. Its prefixes appear here within seconds.",
    ),
  });
  const actions = [
    routerConfigButton(name),
    objectActions(site, {
      path,
      name,
      consequence: deletion(site),
      after: '/sites',
    }),
  ];
  return [
    heading(name, { parent: { title: 'Sites', href: href('/sites') }, about: site.description, actions }),
    fileNotice(site),
    top,
    await freshKeyCard(name),
    middle,
    card(
      'Registered hosts and prefixes',
      registrations,
      h('a', { href: href('/mappings', { site: name }) }, 'Search them'),
    ),
    bottom,
  ];
}
