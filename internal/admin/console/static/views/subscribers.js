import { get, isCustomer, mayWrite } from '../lib/api.js';
import { barChart } from '../lib/chart.js';
import { h } from '../lib/dom.js';
import { canChange, fileNotice, objectActions } from '../lib/form.js';
import { bytes, number, plural, when } from '../lib/format.js';
import { limitNamed, refusedNote, useOf } from '../lib/limits.js';
import { href, siteLink, subscriberLink, subscriberPath } from '../lib/links.js';
import { isFiltered, noMatch, readPage } from '../lib/list.js';
import { live } from '../lib/live.js';
import {
  badge,
  card,
  columns,
  empty,
  facts,
  heading,
  lines,
  linkButton,
  mono,
  muted,
  stat,
  table,
} from '../lib/parts.js';
import { samples } from '../lib/status.js';
import { bindingLine } from './nat.js';
import { firstLines, ownedList, ownerLink } from './owned.js';
import { diagnosis, lastRefusalCell, nameCell } from './problems.js';
import { freshSubscriptionKeyCard, replaceKeyButton } from './subscriptions.js';

const daysShown = 30;

const subscriberColumns = [
  ['Subscriber', nameCell(subscriberLink), undefined, 'name'],
  ['State', (s) => lines([badge(s.status.state), s.status.last_heard && when(s.status.last_heard)]), 'state', 'state'],
  ['RLOCs and sites', (s) => [firstLines(s.rlocs, mono), firstLines(s.sites, siteLink)], 'addresses'],
  ['Packets today', (s) => number(s.status.today.packets), 'number', 'use'],
  ['Drops today', (s) => number(s.status.today.drops), 'number'],
  ['Last refusal', lastRefusalCell],
];

export async function subscribersPage({ query, signal }) {
  const add = () => mayWrite() && linkButton('Add a subscriber', href('/new-subscriber'), 'primary');
  const whenEmpty = isFiltered(query)
    ? noMatch('/subscribers')
    : empty(
        'No subscribers yet',
        isCustomer()
          ? 'Your provider adds them.'
          : "Add one with the customer's sites, or the addresses of their ITRs. The relay serves nobody else.",
        add(),
      );
  return [
    heading('Subscribers', {
      about: 'Networks whose ITRs may send their first packets through the relay.',
      actions: add(),
    }),
    await ownedList({
      path: '/subscribers',
      noun: 'subscriber',
      query,
      placeholder: 'Name, description, site or address',
      states: ['active', 'refused', 'nothing_received', 'disabled', 'expired'],
      orders: [
        ['state', 'State'],
        ['last_heard', 'Last heard'],
        ['use', 'Packets today'],
      ],
      specs: subscriberColumns,
      whenEmpty,
      signal,
    }),
  ];
}

function assistance({ assist, status }) {
  const limits = [assist?.max_packets && plural(assist.max_packets, 'packet'), assist?.max_duration].filter(Boolean);
  return [limits.join(' or ') || 'No limit', refusedNote(limitNamed(status, 'assist'))];
}

const subscriptions = (s) => [
  useOf(limitNamed(s.status, 'max_subscriptions'), ', no limit'),
  h('a', { href: href('/subscriptions', { subscriber: s.name }) }, 'List them'),
];

const settingsCard = (s) =>
  card(
    'Settings',
    facts([
      ['Customer', ownerLink(s)],
      ['Locators', s.rlocs && lines(s.rlocs.map(mono))],
      ['Source EIDs', s.source_eids?.length ? lines(s.source_eids.map(mono)) : 'Any'],
      ['Instances', s.instances?.join(', ') || '0'],
      ['Packets per second', useOf(limitNamed(s.status, 'packets_per_second'), ', no limit')],
      ['Per destination', assistance(s)],
      ['Nonce', s.keep_nonce ? 'Kept' : 'Cleared'],
      ['Reply port', String(s.reply_port ?? 4343)],
      ['Subscriptions', s.pubsub ? subscriptions(s) : 'Not allowed'],
      ['xTR-IDs', s.pubsub?.xtr_ids && lines(s.pubsub.xtr_ids.map(mono))],
      ['Expires', s.expires ?? 'Never'],
    ]),
  );

function addressesCell({ exists, addresses, nat = [] }) {
  if (!exists) return muted('There is no such site');
  const all = [...addresses.map(mono), ...nat.map(bindingLine)];
  return all.length ? lines(all) : muted('It is not registered');
}

const siteColumns = [
  ['Site', (site) => (site.exists ? siteLink(site.name) : site.name)],
  ['Addresses now', addressesCell],
];

/** An address that the subscriber sends from, if it has one now. */
function someAddress({ rlocs, status }) {
  const withoutPort = (text) => text.replace(/^\[(.*)\]:\d+$|^([\d.]+):\d+$/, '$1$2');
  const publicOnes = ({ nat = [] }) => nat.filter((b) => b.public).map((b) => withoutPort(b.public));
  return rlocs?.[0].split('/')[0] ?? status.sites?.flatMap((site) => [...site.addresses, ...publicOnes(site)])[0];
}

function usageCard(name, usage) {
  const now = Date.parse(samples.at(-1)?.time) || Date.now();
  const bars = Array.from({ length: daysShown }, (_, i) => {
    const day = new Date(now - (daysShown - 1 - i) * 86_400_000).toISOString().slice(0, 10);
    return { name: day, value: usage.find((row) => row.day === day)?.packets ?? 0 };
  });
  const body = usage.length
    ? h('div.padded.tall.teal', barChart('Packets relayed per day', bars))
    : empty('No use yet', "Set the ITR's MS_RLOC, or its proxy ETR, to this server's relay address.");
  return card('Packets relayed per day', body, h('a', { href: href('/usage', { subscriber: name }) }, 'As a table'));
}

export async function subscriberPage({ name, signal }) {
  const path = subscriberPath(name);
  let subscriber;
  const body = await live(signal, async () => {
    let usage;
    [subscriber, usage] = await Promise.all([get(path), readPage('/usage', { subscriber: name }, 2 * daysShown)]);
    const { today } = subscriber.status;
    return [
      diagnosis(subscriber.status),
      h(
        'div.tiles',
        stat('Packets today', number(today.packets)),
        stat('Bytes today', bytes(today.bytes)),
        stat('Replies today', number(today.replies)),
        stat('Drops today', number(today.drops)),
      ),
      subscriber.status.sites && card('Sites', table(siteColumns, subscriber.status.sites)),
      columns(usageCard(name, usage.items), settingsCard(subscriber)),
    ];
  });
  const actions = [
    !isCustomer() && linkButton('Explain a packet', href('/explain', { from: someAddress(subscriber) })),
    subscriber.pubsub && canChange(subscriber) && replaceKeyButton(() => subscriber),
    objectActions(subscriber, {
      path,
      name,
      consequence: 'The relay stops serving it at once.',
      after: '/subscribers',
    }),
  ];
  return [
    heading(name, {
      parent: { title: 'Subscribers', href: href('/subscribers') },
      about: subscriber.description,
      actions,
    }),
    fileNotice(subscriber),
    freshSubscriptionKeyCard(name),
    body,
  ];
}
