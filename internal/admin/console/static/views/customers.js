import { get, isAdmin, mayWrite, save } from '../lib/api.js';
import { confirmThen } from '../lib/dialog.js';
import { h } from '../lib/dom.js';
import { canChange, fileNotice, objectActions } from '../lib/form.js';
import { number, plural, sentence } from '../lib/format.js';
import { href, reload, siteLink, subscriberLink } from '../lib/links.js';
import { filters, isFiltered, noMatch, pagedTable, sortFilter } from '../lib/list.js';
import { live } from '../lib/live.js';
import { badge, button, card, empty, heading, linkButton, notice, stat, toast } from '../lib/parts.js';
import { freshKeyCard } from './keys.js';
import { nameCell } from './problems.js';

export const customerPath = (name) => `/customers/${encodeURIComponent(name)}`;
const customerLink = (name) => h('a', { href: href(customerPath(name)) }, name);
const stateBadge = ({ disabled }) => (disabled ? h('span.badge.bad', 'Suspended') : badge('active'));

const customerColumns = [
  ['Customer', nameCell(customerLink), null, 'name'],
  ['State', stateBadge, null, 'state'],
  ['Sites up', ({ status }) => `${number(status.sites_up)} of ${number(status.sites)}`, 'number', 'not_up'],
  ['Subscribers', ({ status }) => number(status.subscribers), 'number'],
];

export async function customersPage({ query, signal }) {
  const add = () => mayWrite() && linkButton('Add a customer', href('/new-customer'), 'primary');
  const whenEmpty = isFiltered(query)
    ? noMatch('/customers')
    : empty(
        'No customers yet',
        'One step gives a customer its site, its key and a configuration for each router.',
        add(),
      );
  return [
    heading('Customers', { about: 'Those who own sites and subscribers, and are billed for them.', actions: add() }),
    filters('/customers', query, [
      { name: 'q', label: 'Search', placeholder: 'Name or description', wide: true },
      { name: 'state', label: 'State', options: ['active', 'suspended'] },
      sortFilter([
        ['state', 'State'],
        ['sites', 'Sites'],
        ['not_up', 'Sites not up'],
      ]),
    ]),
    card(
      null,
      await pagedTable({
        path: '/customers',
        query: { q: query.q, state: query.state, sort: query.sort },
        noun: 'customer',
        specs: customerColumns,
        whenEmpty,
        signal,
      }),
    ),
  ];
}

const siteColumns = [
  ['Site', nameCell(siteLink)],
  ['State', ({ status }) => badge(status.state)],
  ['Summary', ({ status }) => sentence(status.summary)],
  ['Registered', ({ status }) => number(status.registered), 'number'],
];

const subscriberColumns = [
  ['Subscriber', nameCell(subscriberLink)],
  ['State', ({ status }) => badge(status.state)],
  ['Summary', ({ status }) => sentence(status.summary)],
  ['Packets today', ({ status }) => number(status.today.packets), 'number'],
];

/** current gives the customer as last read. */
function suspendButton(current) {
  const { name, disabled, status } = current();
  const change = async () => {
    await save(customerPath(name), { ...current(), disabled: !disabled });
    toast(`${disabled ? 'Resumed' : 'Suspended'} ${name}.`);
    reload();
  };
  const owned = `${plural(status.sites, 'site')} and ${plural(status.subscribers, 'subscriber')}`;
  if (disabled) {
    const consequence = `Its ${owned} go back to how they were. The routers return with their next Map-Register.`;
    return button('Resume', () => confirmThen(`Resume ${name}?`, consequence, 'Resume the service', change, 'primary'));
  }
  const consequence = `This stops its ${owned} at once. Their settings are kept.`;
  return button(
    'Suspend',
    () => confirmThen(`Suspend ${name}?`, consequence, 'Suspend the service', change),
    'caution',
  );
}

async function ownedCard(title, noun, specs, customer, signal) {
  const whenEmpty = empty(`No ${noun}s`, `A ${noun} names its customer in its own settings.`);
  return card(
    title,
    await pagedTable({ path: `/${noun}s`, query: { customer }, specs, whenEmpty, size: 20, signal }),
    mayWrite() && linkButton(`Add a ${noun}`, href(`/new-${noun}`, { customer }), 'small'),
  );
}

export async function customerPage({ name, query, signal }) {
  const path = customerPath(name);
  let customer;
  const summary = await live(signal, async () => {
    customer = await get(path);
    const { sites, sites_up, subscribers } = customer.status;
    return [
      customer.disabled && notice('bad', 'Suspended: its sites and subscribers are refused.'),
      h(
        'div.tiles',
        stat('Sites up', `${number(sites_up)} of ${number(sites)}`, null, href('/sites', { customer: name })),
        stat('Subscribers', number(subscribers), null, href('/subscribers', { customer: name })),
      ),
    ];
  });
  const actions = [
    linkButton('Usage', href('/usage', { customer: name })),
    isAdmin() && linkButton('Tokens', href('/tokens', { customer: name })),
    mayWrite() && canChange(customer) && suspendButton(() => customer),
    objectActions(customer, {
      path,
      name,
      consequence: 'Its tokens are revoked. It must have no site and no subscriber left.',
      after: '/customers',
    }),
  ];
  const parent = { title: 'Customers', href: href('/customers') };
  return [
    heading(name, { parent, about: customer.description, actions }),
    fileNotice(customer),
    await freshKeyCard(query.site ?? name),
    summary,
    await ownedCard('Sites', 'site', siteColumns, name, signal),
    await ownedCard('Subscribers', 'subscriber', subscriberColumns, name, signal),
  ];
}
