import { get, isCustomer, mayWrite } from '../lib/api.js';
import { rateChart, share } from '../lib/chart.js';
import { h, refill } from '../lib/dom.js';
import { bytes, compact, duration, number, plural, sentence } from '../lib/format.js';
import { serverLimits } from '../lib/limits.js';
import { href } from '../lib/links.js';
import { readPage } from '../lib/list.js';
import { live } from '../lib/live.js';
import { card, columns, empty, facts, heading, linkButton, muted, stat } from '../lib/parts.js';
import { poll, rates, samples, updates, windowSeconds } from '../lib/status.js';
import { nodesCard } from './cluster.js';
import { eventFeed } from './events.js';
import { sitesTile } from './owned.js';
import { portalPage } from './portal.js';
import { conflictsCard, refusalsCard } from './problems.js';

const graphs = [
  ['relayed_packets', 'Relayed packets', 'teal'],
  ['map_requests', 'Map-Requests', 'blue'],
  ['map_registers', 'Map-Registers', 'violet'],
  ['drops', 'Drops', 'red'],
];

const rate = (value) => compact(value < 10 ? value : Math.round(value));

function graph([counter, title, colour]) {
  const points = rates(counter);
  // The window grows at first, so that a fresh page is not mostly blank.
  const span = Math.min(windowSeconds, Math.max(10, Math.floor(points[0]?.age ?? 0)));
  return h(
    `section.graph.${colour}`,
    h('h2.label', title),
    h('strong', points.length ? rate(points.at(-1).value) : '–', muted(' per second')),
    rateChart(`${title} per second`, points, span),
  );
}

function totals(status) {
  return [
    sitesTile(status),
    stat('Subscribers', number(status.subscribers), 'may use the relay', href('/subscribers')),
    stat(
      'Mappings',
      number(status.mappings),
      `${plural(status.conflicts, 'conflict')}, revision ${number(status.revision)}`,
      href('/mappings'),
    ),
    stat(
      'Relayed',
      bytes(status.traffic.relayed_bytes),
      plural(status.traffic.relayed_packets, 'packet'),
      href('/usage'),
    ),
  ];
}

function dropReasons({ drops }) {
  if (!drops?.length) return empty('Nothing was dropped', 'Every drop is counted here with its reason.');
  return h(
    'ul.feed',
    drops.map((drop) =>
      h(
        'li.reason',
        h('span', sentence(drop.description), ' ', muted(drop.plane)),
        h('strong', number(drop.count)),
        share(drop.count, drops[0].count),
      ),
    ),
  );
}

function firstSteps(status) {
  return (
    status.sites + status.subscribers === 0 &&
    card(
      null,
      empty(
        'The server is ready for its first customer',
        'A site registers its prefixes here. A subscriber may send its first packets through the relay.',
        mayWrite() &&
          h(
            'div.row',
            linkButton('Add a site', href('/new-site'), 'primary'),
            linkButton('Add a subscriber', href('/new-subscriber')),
          ),
      ),
    )
  );
}

function xdpMode({ name, mode, cause }) {
  if (mode === 'sockets') return `${name} is on sockets, not AF_XDP: ${cause}`;
  return `AF_XDP on ${name} in ${mode.replace('_', '-')} mode`;
}

async function problems() {
  const [conflicts, refusals] = await Promise.all([
    get('/conflicts', { limit: 5 }),
    readPage('/refusals', { unmatched: true }, 5),
  ]);
  return [conflictsCard(conflicts.items), refusalsCard(refusals.items)];
}

export async function overviewPage({ signal }) {
  if (isCustomer()) return portalPage(signal);
  const [problemCards, feed] = await Promise.all([live(signal, problems), eventFeed(signal), poll()]);
  const [about, start, tiles, charts, nodes, reasons] = [
    h('span'),
    h('div.summary'),
    h('div.tiles'),
    h('div.tiles'),
    h('div.stack'),
    h('div'),
  ];
  const limits = h('div');
  const draw = () => {
    const status = samples.at(-1);
    const uptime = duration(status.at - new Date(status.started) / 1000);
    refill(
      about,
      [
        status.control?.length && `Map-Server at ${status.control.join(', ')}`,
        status.relay?.length && `relay at ${status.relay.join(', ')}`,
        ...(status.xdp ?? []).map(xdpMode),
        `up ${uptime}`,
        status.version,
      ]
        .filter(Boolean)
        .join(' · '),
    );
    refill(start, firstSteps(status));
    refill(tiles, totals(status));
    refill(charts, graphs.map(graph));
    refill(nodes, nodesCard(status.cluster));
    refill(reasons, dropReasons(status));
    refill(limits, facts(serverLimits(status)));
  };
  draw();
  updates.addEventListener('status', draw, { signal });
  return [
    heading('Overview', { about }),
    start,
    tiles,
    charts,
    samples.at(-1).cluster && nodes,
    columns(card('Why packets were dropped', reasons), card('Live events', feed)),
    problemCards,
    card('Limits', limits),
  ];
}
