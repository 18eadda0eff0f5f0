import { get, save } from '../lib/api.js';
import { group, identity, integer, list, nested, text, tick, toInteger } from '../lib/fields.js';
import { demandChangeable, form } from '../lib/form.js';
import { go, subscriberPath } from '../lib/links.js';
import { heading, toastSaved } from '../lib/parts.js';
import { newSecret } from './keys.js';
import { showKeyOnce } from './subscriptions.js';

function subscriptionFields(subscriber, wish) {
  const toggle = tick(wish, 'subscribes', 'May subscribe', {
    hint: 'A key is generated and shown once. Turning this off deletes it.',
  });
  const settings = nested(subscriber, 'pubsub', (pubsub) => [
    list(pubsub, 'xtr_ids', 'xTR-IDs', { placeholder: 'Any', hint: '32 hexadecimal digits each.' }),
    integer(pubsub, 'max_subscriptions', 'Most subscriptions', { placeholder: '1000' }),
  ]);
  settings.hidden = !wish.subscribes;
  toggle.addEventListener('change', () => {
    settings.hidden = !wish.subscribes;
  });
  return [toggle, settings];
}

export async function subscriberForm({ name, query }) {
  const subscriber = name ? await get(subscriberPath(name)) : { customer: query.customer };
  demandChangeable(subscriber);
  const wish = { subscribes: Boolean(subscriber.pubsub) };
  const fields = [
    group(
      'Subscriber',
      'One network that may use the relay.',
      identity(subscriber, 'acme'),
      text(subscriber, 'customer', 'Customer', {
        placeholder: 'None',
        hint: 'Who owns it, is billed for it, and can see it.',
      }),
    ),
    group(
      'Sources',
      'Whose packets are relayed. Put commas between several.',
      list(subscriber, 'rlocs', 'Locators', {
        placeholder: '192.0.2.2',
        hint: 'The outer addresses or prefixes of its ITRs.',
      }),
      list(subscriber, 'sites', 'Sites', {
        placeholder: 'None',
        hint: 'Beside or in place of locators: wherever these sites register from, also behind a NAT.',
      }),
      list(subscriber, 'source_eids', 'Source EIDs', { placeholder: 'Any', hint: 'The inner source prefixes.' }),
      list(subscriber, 'instances', 'Instances', { placeholder: '0', item: toInteger }),
    ),
    group(
      'Limits',
      'Those per destination apply to each ITR, and renew after a pause.',
      integer(subscriber, 'packets_per_second', 'Packets per second', { placeholder: 'No limit' }),
      text(subscriber, 'expires', 'Expires', { placeholder: 'Never', hint: 'A date such as 2030-01-31.' }),
      nested(subscriber, 'assist', (assist) => [
        integer(assist, 'max_packets', 'Packets per destination', { placeholder: 'No limit' }),
        text(assist, 'max_duration', 'Time per destination', {
          placeholder: 'No limit',
          hint: 'With a unit, such as 10s.',
        }),
      ]),
    ),
    group(
      'Subscriptions',
      'Its routers can be told at once when a mapping changes (RFC 9437).',
      subscriptionFields(subscriber, wish),
    ),
    group(
      'Behaviour',
      'The defaults suit most routers.',
      tick(subscriber, 'keep_nonce', 'Keep the nonce', { hint: "Relayed packets keep the ITR's nonce." }),
      tick(subscriber, 'disabled', 'Disabled', { hint: 'The relay stops serving it at once.' }),
      integer(subscriber, 'reply_port', 'Reply port', {
        placeholder: '4343',
        hint: 'Where Unsolicited Map-Replies go.',
      }),
    ),
  ];
  const submit = async () => {
    const assist = Object.keys(subscriber.assist).length ? subscriber.assist : undefined;
    const key = wish.subscribes && !subscriber.pubsub.keys && { id: 0, secret: newSecret() };
    const pubsub = wish.subscribes ? { keys: [key], ...subscriber.pubsub } : undefined;
    const saved = await save(subscriberPath(subscriber.name), { ...subscriber, assist, pubsub });
    if (key) showKeyOnce(subscriber.name, key);
    toastSaved(subscriber.name, saved);
    go(subscriberPath(subscriber.name));
  };
  return [
    heading(name ? `Edit ${name}` : 'Add a subscriber'),
    form({
      fields,
      submit,
      isNew: !name,
      verb: name ? 'Save' : 'Add the subscriber',
      cancel: name ? subscriberPath(name) : '/subscribers',
    }),
  ];
}
