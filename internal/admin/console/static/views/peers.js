// Other providers, and what is cached from them.
import { get, mayWrite, post } from '../lib/api.js';
import { confirmThen } from '../lib/dialog.js';
import { h } from '../lib/dom.js';
import { bytes, eidText, number, plural, sentence, when } from '../lib/format.js';
import { href, mappingLink, peerLink, peerPath, reload } from '../lib/links.js';
import { pagedTable } from '../lib/list.js';
import { live } from '../lib/live.js';
import {
  badge,
  button,
  card,
  empty,
  facts,
  heading,
  lines,
  mono,
  muted,
  notice,
  stat,
  toast,
  toneOf,
} from '../lib/parts.js';
import { locatorsCell } from './mappings.js';

const prefixesListed = 3;

const somePrefixes = ({ prefixes }) =>
  lines([
    ...prefixes.slice(0, prefixesListed).map(mono),
    prefixes.length > prefixesListed && muted(`and ${number(prefixes.length - prefixesListed)} more`),
  ]);

const peerColumns = [
  ['Peer', (p) => peerLink(p.name)],
  ['State', (p) => badge(p.state)],
  ['Prefixes', somePrefixes],
  ['Servers', (p) => lines([...p.servers.map(mono), p.kind === 'ddt' && h('span.note', 'DDT roots')])],
  ['Last answer', (p) => when(p.last_answer)],
  ['Lookups', (p) => number(p.lookups), 'number'],
  ['Failed', (p) => number(p.failures), 'number'],
];

async function totals() {
  const { peering } = await get('/status');
  return (
    peering.peers > 0 &&
    h(
      'div.tiles',
      stat('Peers', number(peering.peers), `${number(peering.not_answering)} not answering`),
      stat('Cached mappings', number(peering.cached_mappings), plural(peering.cached_referrals, 'referral')),
      stat('Packets waiting', number(peering.held_packets), bytes(peering.held_bytes)),
      stat('Map-Requests waiting', number(peering.held_requests)),
    )
  );
}

export async function peersPage({ signal }) {
  const whenEmpty = empty(
    'No peers',
    'To reach the customers of another provider, list its EID space under "peers:" in the configuration file.',
  );
  return [
    heading('Peers', { about: 'Other providers that EID space is handed to.' }),
    await live(signal, totals),
    card(null, await pagedTable({ path: '/peers', specs: peerColumns, whenEmpty, signal })),
  ];
}

const expires = ['Expires', (item) => when(item.expires)];
const mappingColumns = [['Prefix', mappingLink], ['Locators', locatorsCell], expires];
const referralColumns = [
  ['Prefix', (r) => mono(eidText(r))],
  ['Action', (r) => r.action],
  ['Nodes', (r) => lines(r.nodes.map(mono))],
  expires,
];

const summary = (p) => [
  notice(toneOf(p.state), `${sentence(p.summary)}.`),
  h(
    'div.tiles',
    stat('Lookups', number(p.lookups), `${number(p.failures)} failed`),
    stat('Requests sent', number(p.requests), plural(p.referrals, 'referral')),
    stat('Cached mappings', number(p.cached_mappings), plural(p.cached_referrals, 'referral')),
    stat('Subscribed prefixes', number(p.subscribed), plural(p.publications, 'publication')),
  ),
  card(
    'Details',
    facts([
      [p.kind === 'ddt' ? 'DDT roots' : 'Resolvers', lines(p.servers.map(mono))],
      ['Prefixes', lines(p.prefixes.map(mono))],
      ['Last answer', h('span', when(p.last_answer), p.last_answer && `, in ${(p.last_answer_ms ?? 0).toFixed(1)} ms`)],
      ['Last failure', when(p.last_failure)],
      ['Renewals', `${number(p.doubt_renewals)} for doubts, ${number(p.age_renewals)} for age`],
      ['Doubts answered from the cache', number(p.unrenewed_answers)],
    ]),
  ),
];

const flushButton = (peer) =>
  button('Flush the cache', () =>
    confirmThen(
      `Flush the cache of ${peer}?`,
      'The next packets and requests wait for its answers. Routers and other nodes keep what they have cached.',
      'Flush',
      async () => {
        const { mappings } = await post('/peer-flushes', { peer });
        toast(`Flushed ${plural(mappings, 'mapping')}.`);
        reload();
      },
    ),
  );

export async function peerPage({ name, signal }) {
  const path = peerPath(name);
  let peer;
  const body = await live(signal, async () => {
    peer = await get(path);
    return summary(peer);
  });
  const cache = async (kind, specs) =>
    card(
      `Cached ${kind}`,
      await pagedTable({
        path: `${path}/${kind}`,
        specs,
        size: 20,
        signal,
        whenEmpty: empty(`No ${kind} are cached`, "They appear when a router asks for, or sends to, the peer's space."),
      }),
    );
  return [
    heading(name, { parent: { title: 'Peers', href: href('/peers') }, actions: mayWrite() && flushButton(name) }),
    body,
    await cache('mappings', mappingColumns),
    peer.kind === 'ddt' && (await cache('referrals', referralColumns)),
  ];
}
