import { get, isAdmin } from '../lib/api.js';
import { h, refill } from '../lib/dom.js';
import { fileNotice, objectActions } from '../lib/form.js';
import { eidText, number, when } from '../lib/format.js';
import { href, mappingLink, siteLink, sitePath, subscriberLink } from '../lib/links.js';
import { filters, isFiltered, noMatch, pagedTable } from '../lib/list.js';
import { live } from '../lib/live.js';
import { badge, card, columns, empty, facts, heading, lines, linkButton, mono, muted, table } from '../lib/parts.js';
import { atNode } from './cluster.js';
import { freshKeyCard, keysCard, routerConfigButton } from './keys.js';
import { registrationColumns } from './mappings.js';
import { bindingsCard, natNote } from './nat.js';
import { conflictsCard, diagnosis, lastRefusalCell, nameCell } from './problems.js';

const prefixesListed = 3;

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
  ['Site', nameCell(siteLink)],
  [
    'State',
    ({ status }) =>
      lines([badge(shownState(status)), status.conflicts?.length > 0 && badge('conflict'), status.nat && natNote()]),
  ],
  [
    'Prefixes',
    ({ prefixes }) =>
      lines([
        ...prefixes.slice(0, prefixesListed).map((prefix) => mono(eidText(prefix))),
        prefixes.length > prefixesListed && muted(`and ${number(prefixes.length - prefixesListed)} more`),
      ]),
  ],
  ['Registered', (s) => number(s.status.registered), 'number'],
  ['Last heard', lastHeardCell],
  ['Last refusal', lastRefusalCell],
];

export async function sitesPage({ query, signal }) {
  const add = () => isAdmin() && linkButton('Add a site', href('/new-site'), 'primary');
  const whenEmpty = isFiltered(query)
    ? noMatch('/sites')
    : empty(
        'No sites yet',
        "Add one with the customer's prefixes. You get a key and a configuration for their router.",
        add(),
      );
  return [
    heading('Sites', { about: 'Customer networks whose routers register their prefixes here.', actions: add() }),
    filters('/sites', query, [
      { name: 'q', label: 'Search', placeholder: 'Name, description or EID', wide: true },
      {
        name: 'state',
        label: 'State',
        options: ['up', 'down', 'nothing_received', 'disabled', 'unconfirmed', 'overridden'],
      },
    ]),
    card(
      null,
      await pagedTable({
        path: '/sites',
        query: { q: query.q, state: query.state },
        specs: siteColumns,
        whenEmpty,
        signal,
      }),
    ),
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
      ['Subscriber', subscriberLink(site.status.subscriber)],
      ['Allowed locators', site.allowed_rlocs?.length ? lines(site.allowed_rlocs.map(mono)) : 'Any'],
      ['Most prefixes', site.max_prefixes ? number(site.max_prefixes) : 'No limit'],
      ['Proxy replies', site.proxy_reply ? 'Always' : 'When the ETR asks'],
      ['Replay protection', site.replay_protection === 'strict' ? 'Strict' : 'Off'],
      ['Gleaning bit', site.gleaning_bit === false ? 'Clear' : 'Set'],
      ['Subscriptions', site.no_subscriptions ? 'Refused' : 'Allowed'],
      ['GPE', site.gpe ? 'All locators' : 'Locators that register it'],
    ]),
  );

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
    path: '/registrations',
    query: { site: name },
    specs: registrationColumns.with(1, ['State', (r) => badge(registrationState(r))]),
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
    card('Registrations', registrations),
    bottom,
  ];
}
