// What the pages of sites and of subscribers share.
import { isCustomer } from '../lib/api.js';
import { h } from '../lib/dom.js';
import { number } from '../lib/format.js';
import { href } from '../lib/links.js';
import { filters, pagedTable, sortFilter } from '../lib/list.js';
import { card, lines, muted, stat } from '../lib/parts.js';

const linesListed = 3;

export const ownerLink = ({ customer }) =>
  customer &&
  (isCustomer() ? customer : h('a', { href: href(`/customers/${encodeURIComponent(customer)}`) }, customer));

export const customerColumn = ['Customer', ownerLink, undefined, 'customer'];

/** The first few items of a list that may be long. */
export const firstLines = (items, show) =>
  items &&
  lines([
    ...items.slice(0, linesListed).map(show),
    items.length > linesListed && muted(`and ${number(items.length - linesListed)} more`),
  ]);

/** The filters and the table of a list. orders has the [key, title] of each, besides name and customer. */
export async function ownedList({ path, query, placeholder, states, orders, specs, ...rest }) {
  const { q, rloc, customer, state, sort } = query;
  const ofProvider = (...items) => (isCustomer() ? [] : items);
  return [
    filters(path, query, [
      { name: 'q', label: 'Search', placeholder, wide: true },
      { name: 'rloc', label: 'RLOC' },
      ...ofProvider({ name: 'customer', label: 'Customer' }),
      { name: 'state', label: 'State', options: states },
      sortFilter([...ofProvider(['customer', 'Customer']), ...orders]),
    ]),
    card(
      null,
      await pagedTable({
        path,
        query: { q, rloc, customer, state, sort },
        specs: specs.toSpliced(1, 0, ...ofProvider(customerColumn)),
        ...rest,
      }),
    ),
  ];
}

/** The overview's count of sites, in which each kind of trouble leads to exactly those sites. */
export function sitesTile({ sites, sites_up: up, sites_unconfirmed: unconfirmed }) {
  const link = (count, state, text) =>
    count > 0 && h('a', { href: href('/sites', { state }) }, `${number(count)} ${text}`);
  const notUp = link(sites - up, 'not_up', 'not up');
  const doubtful = link(unconfirmed, 'unconfirmed', 'unconfirmed');
  const note = notUp && doubtful ? [notUp, ', ', doubtful] : notUp || doubtful || 'none is down';
  return stat('Sites up', h('a', { href: href('/sites') }, `${number(up)} of ${number(sites)}`), note);
}
