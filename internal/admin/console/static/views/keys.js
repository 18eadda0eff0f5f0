// A site's keys, their rotation, and router configurations. Secrets are made here: the server never returns one.
import { get, save } from '../lib/api.js';
import { confirmThen, dialog } from '../lib/dialog.js';
import { h, fill } from '../lib/dom.js';
import { canChange } from '../lib/form.js';
import { sentence } from '../lib/format.js';
import { reload, sitePath } from '../lib/links.js';
import { badge, button, card, copyable, failure, mono, notice, table, toast } from '../lib/parts.js';

const placeholder = '<SECRET>';

// Hexadecimal needs no quoting in any router's configuration.
export const newSecret = () =>
  [...crypto.getRandomValues(new Uint8Array(16))].map((byte) => byte.toString(16).padStart(2, '0')).join('');

let fresh = null;

/** Has the next page show a site's secret, once. The rest is as routerConfigs takes it. */
export const showOnce = (site, secret, nat, addresses) => {
  fresh = { site, secret, nat, addresses };
};

const configView = (config, secret) => [
  config.rloc && h('strong', `For the router at ${config.rloc}`),
  copyable(config.text.replaceAll(placeholder, () => secret ?? placeholder)),
];

/** Without nat, the server chooses whether the configurations ask for NAT traversal. */
async function routerConfigs(name, secret, nat, { rlocs = [], servers = [] } = {}) {
  const output = h('div.stack');
  const router = h('select', { onchange: () => draw() });
  const addressInput = (values, example) =>
    h('input', {
      type: 'text',
      value: values.join(', '),
      placeholder: example,
      spellcheck: 'false',
      onchange: () => load(),
    });
  const rloc = addressInput(rlocs, 'One for each router');
  const server = addressInput(servers, 'This server');
  let page;
  const draw = () => {
    const configs = page.items.filter((config) => config.router === router.value);
    const warnings = new Set([page, ...configs].flatMap((part) => part.warnings ?? []));
    fill(
      output,
      [...warnings].map((text) => notice('warn', sentence(text))),
      configs.map((config) => configView(config, secret)),
      h(
        'p.hint',
        configs[0].tried ? 'This form has been run against lispms.' : 'This form has not been tried against lispms.',
      ),
    );
  };
  const load = async () => {
    const typed = (input) => input.value.trim().replace(/[\s,]+/g, ',');
    try {
      const query = { rloc: typed(rloc), server: typed(server), nat: nat?.toString() };
      page = await get(`${sitePath(name)}/router-configs`, query);
      const titles = new Map(page.items.map((config) => [config.router, config.title]));
      if (!router.length)
        fill(
          router,
          [...titles].map(([value, title]) => h('option', { value }, title)),
        );
      draw();
    } catch (error) {
      fill(output, failure(error));
    }
  };
  await load();
  return [
    h(
      'div.filters',
      h('label', h('span', 'Router'), router),
      h('label.wide', h('span', "Routers' addresses"), rloc),
      h('label.wide', h('span', "Map-Server's address, as the router reaches it"), server),
    ),
    output,
  ];
}

export async function freshKeyCard(name) {
  const { secret, nat, addresses } = fresh?.site === name ? fresh : {};
  fresh = null;
  if (!secret) return null;
  const element = card(
    'Copy the key now: it is shown only once',
    h('div.stack.padded', copyable(secret), await routerConfigs(name, secret, nat, addresses)),
    button('I have copied it', () => element.remove(), 'small'),
  );
  element.classList.add('secret');
  return element;
}

export const routerConfigButton = (name) =>
  button('Router configuration', async () =>
    dialog('Router configuration', [
      h('p', `Put the site's newest key in place of ${placeholder}. If that key is lost, add another.`),
      await routerConfigs(name),
    ]),
  );

function addKey(site) {
  confirmThen(
    'Add a key?',
    'The keys that the site has stay valid, so its routers can change over one by one.',
    'Add the key',
    async () => {
      const secret = newSecret();
      await save(sitePath(site.name), { ...site, keys: [...site.keys, { id: site.keys.at(-1).id, secret }] });
      showOnce(site.name, secret);
      reload();
    },
    'primary',
  );
}

const inUse = (site, label) => site.status.keys_in_use?.includes(label);

function removeKey(site, label) {
  const consequence = inUse(site, label)
    ? 'A router still signs with this key. It will be refused until it has another.'
    : 'No current registration is signed with it.';
  confirmThen(`Remove ${label}?`, consequence, 'Remove the key', async () => {
    await save(sitePath(site.name), { ...site, keys: site.keys.filter((key) => key.label !== label) });
    toast(`Removed ${label}.`);
    reload();
  });
}

/** current gives the site as last read, since a button may outlive the reading that drew it. */
export function keysCard(current) {
  const site = current();
  const specs = [
    ['Label', (key) => mono(key.label)],
    ['Key ID', (key) => String(key.id)],
    ['State', (key) => badge(inUse(site, key.label) ? 'in_use' : 'unused')],
    [
      '',
      (key) =>
        canChange(site) && site.keys.length > 1 && button('Remove', () => removeKey(current(), key.label), 'small'),
      'number',
    ],
  ];
  return card(
    'Keys',
    [
      table(specs, site.keys),
      h(
        'p.hint.padded',
        'To rotate without an outage: add a key, give it to the routers, and remove the old one once it is unused.',
      ),
    ],
    canChange(site) && button('Add a key', () => addKey(current()), 'small'),
  );
}
