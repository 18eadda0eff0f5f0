import { get, save } from '../lib/api.js';
import { choice, group, identity, integer, list, rows, text, tick } from '../lib/fields.js';
import { demandChangeable, form } from '../lib/form.js';
import { go, sitePath } from '../lib/links.js';
import { heading, toastSaved } from '../lib/parts.js';
import { newSecret, showOnce } from './keys.js';

export async function siteForm({ name, query }) {
  const site = name ? await get(sitePath(name)) : { customer: query.customer, prefixes: [{}] };
  demandChangeable(site);
  const key = {};
  const wish = {};
  const fields = [
    group(
      'Site',
      'One customer network.',
      identity(site, 'acme-berlin'),
      text(site, 'customer', 'Customer', {
        placeholder: 'None',
        hint: 'Who owns it, is billed for it, and can see it.',
      }),
    ),
    group(
      'Prefixes',
      'The EID space that its routers may register: IPv4, IPv6 or MAC.',
      rows(site, 'prefixes', 'prefix', (prefix) => [
        text(prefix, 'eid', 'EID prefix', { placeholder: '203.0.113.0/24' }),
        integer(prefix, 'instance', 'Instance', { placeholder: '0' }),
        tick(prefix, 'more_specifics', 'More-specifics too'),
      ]),
    ),
    !name &&
      group(
        'Address',
        'For a router without a fixed public address.',
        tick(wish, 'nat', 'It may be behind a NAT', {
          hint: 'Also adds a subscriber of the same name, which follows the site wherever it registers from.',
        }),
      ),
    !name &&
      group(
        'Key',
        'Its routers sign their Map-Registers with it.',
        text(key, 'secret', 'Secret', {
          type: 'password',
          autocomplete: 'new-password',
          placeholder: 'Generate a strong one',
          hint: 'Fill this in only if the router has a key already.',
        }),
        integer(key, 'id', 'Key ID', { placeholder: '0' }),
      ),
    group(
      'Limits',
      'Narrowing a site withdraws what it may no longer register.',
      list(site, 'allowed_rlocs', 'Allowed locators', {
        placeholder: 'Any',
        hint: 'Addresses or prefixes, with commas between.',
      }),
      integer(site, 'max_prefixes', 'Most prefixes', { placeholder: 'No limit' }),
      choice(
        site,
        'replay_protection',
        'Replay protection',
        { '': 'Off', strict: 'Strict' },
        'Strict needs routers whose nonces increase (RFC 9301).',
      ),
    ),
    group(
      'Behaviour',
      'The defaults suit most routers.',
      tick(site, 'proxy_reply', 'Always reply for the site', { hint: 'Map-Requests are not forwarded to its ETRs.' }),
      tick(site, 'gleaning_bit', 'Set the gleaning bit', {
        byDefault: true,
        hint: 'Turn off for routers that reject reserved bits.',
      }),
      tick(site, 'gpe', 'Its locators speak GPE', { hint: 'Needed for Ethernet and NSH.' }),
      tick(site, 'no_subscriptions', 'No subscriptions', {
        hint: 'Routers that subscribe to it get the ordinary answer.',
      }),
      tick(site, 'disabled', 'Disabled', { hint: 'Withdraws its registrations at once.' }),
    ),
  ];
  const submit = async () => {
    const secret = key.secret ?? newSecret();
    const body = name ? site : { ...site, keys: [{ ...key, secret }] };
    const saved = await save(sitePath(site.name), body, { nat: wish.nat });
    if (!name && !key.secret) showOnce(site.name, secret, wish.nat);
    toastSaved(site.name, saved);
    go(sitePath(site.name));
  };
  return [
    heading(name ? `Edit ${name}` : 'Add a site'),
    form({
      fields,
      submit,
      isNew: !name,
      verb: name ? 'Save' : 'Add the site',
      cancel: name ? sitePath(name) : '/sites',
    }),
  ];
}
