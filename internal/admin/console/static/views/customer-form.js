// Onboards a customer, or edits one.
import { get, post, save } from '../lib/api.js';
import { group, identity, integer, list, rows, text, tick } from '../lib/fields.js';
import { demandChangeable, form } from '../lib/form.js';
import { go } from '../lib/links.js';
import { heading, toastSaved } from '../lib/parts.js';
import { customerPath } from './customers.js';
import { showOnce } from './keys.js';

const siteGroup = (site) =>
  group(
    'First site',
    'It gets a new key and a subscriber. Without a prefix, only the customer is added.',
    rows(site, 'prefixes', 'prefix', (prefix) => [
      text(prefix, 'eid', 'EID prefix', { placeholder: '203.0.113.0/24' }),
      integer(prefix, 'instance', 'Instance', { placeholder: '0' }),
      tick(prefix, 'more_specifics', 'More-specifics too'),
    ]),
    text(site, 'name', 'Site', { placeholder: "The customer's name" }),
  );

const routersGroup = (routers) =>
  group(
    'Routers',
    'Each gets a configuration of its own. Put commas between addresses.',
    list(routers, 'rlocs', "Routers' addresses", {
      placeholder: '192.0.2.3, 192.0.2.13',
      hint: 'Behind a NAT, the private ones.',
    }),
    list(routers, 'servers', "Map-Servers' addresses", {
      placeholder: 'This server',
      hint: 'As the routers reach them.',
    }),
    tick(routers, 'nat', 'They may be behind a NAT'),
  );

/** Gives a group its part of the path in the server's errors. */
function at(key, element) {
  element.dataset.at = key;
  return element;
}

export async function customerForm({ name }) {
  const customer = name ? await get(customerPath(name)) : {};
  demandChangeable(customer);
  const site = { prefixes: [{}] };
  const routers = {};
  const [nameField] = identity(customer, 'acme');
  const description = text(customer, 'description', 'Description', { hint: 'Its own tokens can read and edit this.' });
  const fields = [
    at('customer', group('Customer', 'Owns sites, subscribers and tokens.', nameField, description)),
    !name && [at('site', siteGroup(site)), routersGroup(routers)],
  ];
  const submit = async () => {
    const hasSite =
      site.name || Object.keys(routers).length > 0 || site.prefixes.some((p) => Object.keys(p).length > 0);
    if (!hasSite) {
      toastSaved(customer.name, await save(customerPath(customer.name), customer));
      go(customerPath(customer.name));
      return;
    }
    const done = await post('/onboard', { customer, site, ...routers });
    showOnce(done.site.name, done.key.secret, routers.nat ?? false, routers);
    toastSaved(customer.name, done);
    go(customerPath(customer.name), { site: site.name });
  };
  return [
    heading(name ? `Edit ${name}` : 'Add a customer'),
    form({
      fields,
      submit,
      isNew: !name,
      verb: name ? 'Save' : 'Add the customer',
      cancel: name ? customerPath(name) : '/customers',
    }),
  ];
}
