// The home page of a customer's token.
import { session } from '../lib/api.js';
import { h } from '../lib/dom.js';
import { bytes, number, plural, sentence, when } from '../lib/format.js';
import { href, siteLink } from '../lib/links.js';
import { readPage } from '../lib/list.js';
import { live } from '../lib/live.js';
import { badge, card, empty, heading, stat, table } from '../lib/parts.js';
import { poll, samples } from '../lib/status.js';
import { eventFeed } from './events.js';
import { conflictsCard, nameCell, ownRefusalsCard } from './problems.js';

const shown = 5;

const siteColumns = [
  ['Site', nameCell(siteLink)],
  ['State', (site) => badge(site.status.state)],
  ['Summary', (site) => sentence(site.status.summary)],
  ['Last heard', (site) => when(site.status.last_heard)],
];

function totals({ sites, sites_up, subscribers, mappings, conflicts, today }) {
  const down = sites - sites_up;
  return h(
    'div.tiles',
    stat(
      'Sites up',
      `${number(sites_up)} of ${number(sites)}`,
      down ? `${number(down)} not up` : 'none is down',
      href('/sites', { state: down && 'not_up' }),
    ),
    stat('Subscribers', number(subscribers), 'may use the relay', href('/subscribers')),
    stat('Registered prefixes', number(mappings), plural(conflicts, 'conflict'), href('/mappings')),
    stat('Relayed today', bytes(today.bytes), plural(today.packets, 'packet'), href('/usage')),
  );
}

async function state() {
  const [sites, conflicts, refusals] = await Promise.all(
    ['/sites', '/conflicts', '/refusals'].map((path) => readPage(path, {}, shown)),
  );
  return [
    totals(samples.at(-1)),
    card(
      'Sites',
      table(siteColumns, sites.items, empty('No sites yet', 'Your provider adds them.')),
      h('a', { href: href('/sites') }, 'All sites'),
    ),
    conflicts.items.length > 0 && conflictsCard(conflicts.items),
    ownRefusalsCard(refusals.items),
  ];
}

export async function portalPage(signal) {
  await poll();
  const [current, feed] = await Promise.all([live(signal, state), eventFeed(signal)]);
  return [
    heading(session.customer, { about: 'Your sites and subscribers at this mapping service.' }),
    current,
    card('Live events', feed),
  ];
}
