import { isAdmin, post, remove, session } from '../lib/api.js';
import { confirmThen } from '../lib/dialog.js';
import { h, fill } from '../lib/dom.js';
import { choice, group, text } from '../lib/fields.js';
import { form } from '../lib/form.js';
import { when } from '../lib/format.js';
import { pagedTable } from '../lib/list.js';
import { button, card, copyable, empty, heading, toast } from '../lib/parts.js';

const roles = { 'read-only': 'Read-only', admin: 'Administrator' };

export async function tokensPage() {
  if (!isAdmin()) throw new Error('Only an administrator can see tokens.');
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
    ['Created', (t) => when(t.created)],
    ['', (t) => button('Revoke', () => revoke(t), 'small'), 'number'],
  ];

  async function draw() {
    const token = { role: 'read-only' };
    const submit = async () => {
      const created = await post('/tokens', token);
      fill(
        secret,
        card(`Copy the token of ${created.name} now: it is shown only once`, h('div.padded', copyable(created.secret))),
      );
      secret.firstChild.classList.add('secret');
      secret.querySelector('button').focus();
      await draw();
    };
    const whenEmpty = empty(
      'No named tokens',
      'Give each person and program its own, so that the audit log can tell them apart.',
    );
    fill(list, await pagedTable({ path: '/tokens', specs, whenEmpty }));
    const fields = group(
      'New token',
      'A read-only token sees everything but tokens, and changes nothing.',
      text(token, 'name', 'Name', { required: true, placeholder: 'helpdesk' }),
      choice(token, 'role', 'Role', roles),
    );
    fill(creator, form({ fields, submit, isNew: true, verb: 'Create the token' }));
  }

  await draw();
  return [
    heading('Tokens', { about: 'Access to this console, the commands and the API, beside the one in admin.token.' }),
    secret,
    card(null, list),
    creator,
  ];
}
