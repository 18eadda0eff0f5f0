import { post, remove, session } from '../lib/api.js';
import { confirmThen } from '../lib/dialog.js';
import { h, fill } from '../lib/dom.js';
import { choice, group, text } from '../lib/fields.js';
import { form } from '../lib/form.js';
import { exact, when } from '../lib/format.js';
import { filters, isFiltered, noMatch, pagedTable } from '../lib/list.js';
import { badge, button, card, copyable, empty, heading, muted, notice, toast } from '../lib/parts.js';

const roles = { 'read-only': 'Read-only', operator: 'Operator', admin: 'Administrator' };
const lifetimes = {
  '': 'Never',
  '1d': 'In a day',
  '7d': 'In a week',
  '30d': 'In 30 days',
  '90d': 'In 90 days',
  '365d': 'In a year',
};
const dayMilliseconds = 86_400_000;
const warningDays = 7;

export const roleText = ({ role, customer }) => (customer ? `${roles[role]} for ${customer}` : roles[role]);

export const expiryWarning = () =>
  Date.parse(session?.expires) - Date.now() < warningDays * dayMilliseconds &&
  notice('warn', `Your token expires at ${exact(session.expires)}. Ask for a new one.`);

function expiry({ expires, expired }) {
  if (expired) return badge('expired');
  return expires ? h('time', { datetime: expires, title: exact(expires) }, expires.slice(0, 10)) : muted('Never');
}

const lastUse = ({ last_used, node }) => [
  last_used ? when(last_used) : muted('Never'),
  node && muted(` at node ${node}`),
];

export async function tokensPage({ query }) {
  const [list, secret, creator] = [h('div'), h('div.summary'), h('div')];

  const revoke = ({ name }) =>
    confirmThen(
      `Revoke ${name}?`,
      name === session.name
        ? 'You are signed in with it, and will be signed out.'
        : 'Whoever uses it loses access at once.',
      'Revoke',
      async () => {
        await remove(`/tokens/${encodeURIComponent(name)}`);
        toast(`Revoked ${name}.`);
        fill(secret);
        await draw();
      },
    );
  const specs = [
    ['Name', (t) => h('strong', t.name)],
    ['Role', (t) => roles[t.role]],
    ['Customer', (t) => t.customer ?? muted('All')],
    ['Created', (t) => when(t.created)],
    ['Expires', expiry],
    ['Last used', lastUse],
    ['', (t) => button('Revoke', () => revoke(t), 'small'), 'number'],
  ];

  async function draw() {
    const token = { role: 'read-only', customer: query.customer };
    const submit = async () => {
      const { expires: days, ...settings } = token;
      const expires = days ? new Date(Date.now() + Number.parseInt(days, 10) * dayMilliseconds) : undefined;
      const created = await post('/tokens', { ...settings, expires });
      fill(
        secret,
        card(`Copy the token of ${created.name} now: it is shown only once`, h('div.padded', copyable(created.secret))),
      );
      secret.firstChild.classList.add('secret');
      secret.querySelector('button').focus();
      await draw();
    };
    const whenEmpty = isFiltered(query)
      ? noMatch('/tokens')
      : empty('No named tokens', 'Give each person and program its own, so that the audit log can tell them apart.');
    fill(
      list,
      await pagedTable({ path: '/tokens', query: { q: query.q, customer: query.customer }, specs, whenEmpty }),
    );
    const fields = group(
      'New token',
      'A read-only token changes nothing. An operator changes everything but tokens. Only an administrator gets tokens, backups and secrets.',
      text(token, 'name', 'Name', { required: true, placeholder: 'helpdesk' }),
      choice(token, 'role', 'Role', roles),
      text(token, 'customer', 'Customer', {
        hint: "Empty for your own staff. A customer's token sees only what that customer owns, and as operator changes only keys and descriptions.",
      }),
      choice(token, 'expires', 'Expires', lifetimes),
    );
    fill(creator, form({ fields, submit, isNew: true, verb: 'Create the token' }));
  }

  await draw();
  return [
    heading('Tokens', { about: 'Access to this console, the commands and the API, beside the one in admin.token.' }),
    secret,
    filters('/tokens', query, [{ name: 'q', label: 'Search', placeholder: 'Token or customer', wide: true }]),
    card(null, list),
    creator,
  ];
}
