// Routers that are told when a mapping changes, and a subscriber's key for that.
import { isCustomer, save } from '../lib/api.js';
import { confirmThen } from '../lib/dialog.js';
import { h } from '../lib/dom.js';
import { eidText, when } from '../lib/format.js';
import { mappingLink, reload, subscriberLink, subscriberPath } from '../lib/links.js';
import { filters, isFiltered, noMatch, pagedTable } from '../lib/list.js';
import { badge, button, card, copyable, empty, heading, lines, mono } from '../lib/parts.js';
import { newSecret } from './keys.js';

const specs = [
  ['Subscriber', (s) => subscriberLink(s.subscriber)],
  ['Prefix', (s) => (isCustomer() ? mono(eidText(s)) : mappingLink(s))],
  ['Router', (s) => lines([...s.itr_rlocs.map(mono), h('span.note.mono', s.xtr_id)])],
  ['Since', (s) => when(s.since)],
  ['Last published', (s) => when(s.last_published)],
  ['State', (s) => badge(s.unacknowledged ? 'unacknowledged' : 'active')],
];

export async function subscriptionsPage({ query, signal }) {
  const whenEmpty = isFiltered(query)
    ? noMatch('/subscriptions')
    : empty(
        'No subscriptions',
        isCustomer()
          ? 'Your provider can give a subscriber a key for them.'
          : 'Edit a subscriber to let it subscribe, and give the key to its routers.',
      );
  return [
    heading('Subscriptions', { about: 'Routers that are told at once when a mapping changes.' }),
    filters('/subscriptions', query, [
      { name: 'subscriber', label: 'Subscriber', placeholder: 'Its whole name', wide: true },
    ]),
    card(
      null,
      await pagedTable({ path: '/subscriptions', query: { subscriber: query.subscriber }, specs, whenEmpty, signal }),
    ),
  ];
}

let fresh = null;

/** Has the subscriber's page show a key, once. */
export const showKeyOnce = (name, key) => {
  fresh = { name, key };
};

export function freshSubscriptionKeyCard(name) {
  const key = fresh?.name === name && fresh.key;
  fresh = null;
  if (!key) return null;
  const element = card(
    `Copy the key for subscriptions (ID ${key.id}) now: it is shown only once`,
    h('div.stack.padded', copyable(key.secret)),
    button('I have copied it', () => element.remove(), 'small'),
  );
  element.classList.add('secret');
  return element;
}

/** current gives the subscriber as last read. */
export const replaceKeyButton = (current) =>
  button('Replace the key', () =>
    confirmThen(
      'Replace the key for subscriptions?',
      'Its routers are told of no change until they have the new one.',
      'Replace the key',
      async () => {
        const subscriber = current();
        const key = { id: subscriber.pubsub.keys[0].id, secret: newSecret() };
        await save(subscriberPath(subscriber.name), { ...subscriber, pubsub: { ...subscriber.pubsub, keys: [key] } });
        showKeyOnce(subscriber.name, key);
        reload();
      },
    ),
  );
