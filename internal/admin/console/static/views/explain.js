// What the relay would do with a packet, drawn as its path.
import { get } from '../lib/api.js';
import { h } from '../lib/dom.js';
import { sentence, words } from '../lib/format.js';
import { mappingLink, peerLink, siteLink, subscriberLink } from '../lib/links.js';
import { filters } from '../lib/list.js';
import { card, empty, failure, heading, lines, mono, muted, notice, table, warningNotices } from '../lib/parts.js';
import { recordColumns } from './mappings.js';
import { bindingsCard, natNote } from './nat.js';

const hop = (tone, title, ...details) => h(`div.hop.${tone}`, h('strong', title), lines(details));
const arrow = (kind, label, detail) => h(`div.arrow.${kind}`, h('span', label), h('i'), h('span.note', detail));

function onward(e) {
  if (e.held) return arrow('warn', 'Held', ['for ', peerLink(e.peer)]);
  return e.relayed
    ? arrow('good', 'Relayed with the header', mono(e.header))
    : arrow('cut', 'Dropped', words(e.drop?.reason ?? ''));
}

function verdict(e) {
  if (e.held) return notice('neutral', `The packet would wait for an answer from the peer ${e.peer}.`);
  return e.relayed
    ? notice('good', `The packet would be relayed to ${e.nat?.public ?? e.locator}.`)
    : notice('bad', `The packet would be dropped: ${e.drop?.description}.`);
}

function lookupResult(e) {
  const mapping = e.mapping ?? e.cached;
  if (mapping) return mappingLink(mapping);
  if (e.not_reached?.includes('mapping')) return muted('lookup not reached');
  return muted(e.held ? 'not cached' : 'no mapping');
}

function nextHop(e) {
  const owner = siteLink(e.mapping?.site) || peerLink(e.peer) || muted('static mapping');
  const title = e.hops && e.hops.at(-1) !== e.locator ? 'Next hop' : 'ETR';
  return hop('neutral', title, mono(e.nat?.public ?? e.locator), owner, e.nat && natNote());
}

function path(e) {
  return h(
    'div.path',
    hop(
      'neutral',
      'ITR',
      mono(e.from),
      subscriberLink(e.subscriber) || muted('no subscriber'),
      e.from_nat && natNote(),
    ),
    h(
      'div.stack',
      arrow('good', 'Packet', ['to ', mono(e.to)]),
      e.reply_to && arrow('back', 'Unsolicited Map-Reply', ['to ', mono(e.reply_to)]),
    ),
    hop(e.drop ? 'bad' : 'good', 'Relay', lookupResult(e), muted(`instance ${e.instance}`)),
    onward(e),
    e.relayed ? nextHop(e) : hop('unreached', 'ETR', e.held ? 'not known yet' : 'not reached'),
  );
}

function explanation(e) {
  const steps = e.steps.map((step) =>
    h(
      `li.step.${step.ok ? 'good' : 'bad'}`,
      h('span.mark', { role: 'img', 'aria-label': step.ok ? 'passed' : 'failed' }, step.ok ? '✓' : '✕'),
      h('strong', words(step.name)),
      h('span', sentence(step.detail)),
    ),
  );
  const notReached = (e.not_reached ?? []).map((name) =>
    h(
      'li.step.neutral',
      h('span.mark', { 'aria-hidden': 'true' }, '–'),
      h('strong', words(name)),
      muted('Not reached'),
    ),
  );
  return [
    warningNotices(e),
    verdict(e),
    card(null, path(e)),
    card('Checks, in order', h('ol.feed', steps, notReached)),
    bindingsCard(e.nat && [e.nat]),
    e.reply?.length > 0 && card('The reply to the ITR', table(recordColumns, e.reply)),
  ];
}

export async function explainPage({ query }) {
  const { from, to, source, instance, no_nonce } = query;
  const result =
    from && to
      ? await get('/explain', { from, to, source, instance, no_nonce }).then(explanation, failure)
      : card(
          null,
          empty(
            'Why was a packet dropped?',
            "Enter the ITR's outer address and the packet's destination, and see each check that it passes or fails.",
          ),
        );
  return [
    heading('Explain', { about: "Runs the relay's own decision on a packet. Nothing is sent or counted." }),
    filters(
      '/explain',
      query,
      [
        { name: 'from', label: 'From (RLOC of the ITR)', placeholder: '192.0.2.2', required: true, wide: true },
        { name: 'to', label: 'To (EID)', placeholder: '203.0.113.7', required: true, wide: true },
        { name: 'source', label: 'Source EID', placeholder: 'Optional' },
        { name: 'instance', label: 'Instance', placeholder: '0' },
        { name: 'no_nonce', label: 'No nonce', type: 'checkbox' },
      ],
      'Explain',
    ),
    result,
  ];
}
