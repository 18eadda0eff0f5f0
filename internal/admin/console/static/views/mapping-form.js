import { get, save } from '../lib/api.js';
import { choice, group, integer, rows, text, tick } from '../lib/fields.js';
import { demandChangeable, form } from '../lib/form.js';
import { eidText } from '../lib/format.js';
import { go, mappingPath } from '../lib/links.js';
import { heading, toastSaved } from '../lib/parts.js';

const actions = {
  '': 'None: use the locators',
  'natively-forward': 'Natively forward',
  'send-map-request': 'Send a Map-Request',
  drop: 'Drop',
};

export async function mappingForm({ name: eid }) {
  const mapping = eid ? await get(mappingPath({ eid })) : { locators: [{}] };
  demandChangeable(mapping);
  const readonly = Boolean(eid);
  const fields = [
    group(
      'Prefix',
      'The server answers for it without any registration.',
      text(mapping, 'eid', 'EID prefix', { required: true, readonly, placeholder: '198.51.100.128/25' }),
      integer(mapping, 'instance', 'Instance', { readonly, placeholder: '0', pattern: '[0-9]*' }),
      text(mapping, 'description', 'Description'),
    ),
    group(
      'Locators',
      'The lowest priority is used. Weights share the load within it.',
      rows(mapping, 'locators', 'locator', (locator) => [
        text(locator, 'rloc', 'Address', { placeholder: '192.0.2.9' }),
        integer(locator, 'priority', 'Priority', { placeholder: '1' }),
        integer(locator, 'weight', 'Weight', { placeholder: '100' }),
        tick(locator, 'gpe', 'GPE'),
      ]),
    ),
    group(
      'Answer',
      'How routers treat it.',
      text(mapping, 'ttl', 'TTL', { placeholder: '24h', hint: 'Whole minutes, such as 15m or 1h.' }),
      integer(mapping, 'version', 'Map-version', { placeholder: 'None', hint: "It must match the ETR's own." }),
      choice(mapping, 'action', 'Action', actions, 'In place of locators.'),
    ),
  ];
  const submit = async () => {
    const locators = mapping.action ? mapping.locators.filter((locator) => locator.rloc) : mapping.locators;
    const saved = await save(mappingPath(mapping), { ...mapping, locators });
    toastSaved(eidText(saved), saved);
    go(mappingPath(saved));
  };
  return [
    heading(eid ? `Edit ${eid}` : 'Add a static mapping'),
    form({
      fields,
      submit,
      isNew: !eid,
      verb: eid ? 'Save' : 'Add the mapping',
      cancel: eid ? mappingPath({ eid }) : '/static-mappings',
    }),
  ];
}
