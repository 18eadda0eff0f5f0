// The stored events, and the state of the webhooks that get them.
import { get, isCustomer } from '../lib/api.js';
import { h } from '../lib/dom.js';
import { exact, number, sentence, when } from '../lib/format.js';
import { siteLink, subscriberLink } from '../lib/links.js';
import { filters, isFiltered, noMatch, pagedTable } from '../lib/list.js';
import { live } from '../lib/live.js';
import { card, empty, heading, lines, mono, muted, table } from '../lib/parts.js';

const typeTones = {
  'site.down': 'bad',
  'site.up': 'good',
  'locator.down': 'bad',
  'locator.up': 'good',
  'quota.high': 'warn',
  'quota.normal': 'good',
  'conflict.started': 'warn',
  'conflict.ended': 'good',
};
const stateTones = { ok: 'good', failing: 'bad', waiting: 'warn', standby: 'neutral' };

export const alertBadge = ({ type }) => h(`span.badge.${typeTones[type] ?? 'neutral'}`, type);

const alertColumns = () =>
  [
    ['When', (a) => h('span.nowrap', exact(a.time))],
    ['Type', alertBadge],
    ['Concerns', (a) => siteLink(a.site) || subscriberLink(a.subscriber) || muted('the server')],
    !isCustomer() && ['Customer', (a) => a.customer ?? muted('–')],
    ['What happened', (a) => sentence(a.message)],
  ].filter(Boolean);

const webhookState = ({ state, error }) =>
  lines([h(`span.badge.${stateTones[state]}`, sentence(state)), error && h('span.note', error)]);

const webhookColumns = [
  ['Receiver', (w) => mono(w.name)],
  ['State', webhookState],
  ['Events', (w) => w.events?.join(', ') ?? 'all'],
  ['Pending', (w) => number(w.pending), 'number'],
  ['Delivered', (w) => number(w.delivered), 'number'],
  ['Dropped', (w) => number(w.dropped), 'number'],
  ['Last delivery', (w) => (w.last_delivery ? when(w.last_delivery) : muted('–'))],
];

async function webhooksCard() {
  const { webhooks = [] } = await get('/status');
  const none = empty('No webhooks', 'List receivers under "webhooks" in the configuration file.');
  return card('Webhooks', table(webhookColumns, webhooks, none));
}

export async function alertsPage({ query, signal }) {
  const whenEmpty = isFiltered(query)
    ? noMatch('/alerts')
    : empty('No alerts yet', 'Sites that go up or down, dead locators, full quotas and conflicts appear here.');
  const [webhooks, alerts] = await Promise.all([
    !isCustomer() && live(signal, webhooksCard),
    pagedTable({ path: '/alerts', query, specs: alertColumns(), whenEmpty, signal }),
  ]);
  const controls = [
    { name: 'site', label: 'Site' },
    !isCustomer() && { name: 'customer', label: 'Customer' },
    { name: 'type', label: 'Type', options: Object.keys(typeTones) },
  ];
  return [
    heading('Alerts', { about: 'What has gone wrong and come right, newest first.' }),
    webhooks,
    filters('/alerts', query, controls.filter(Boolean)),
    card(null, alerts),
  ];
}
