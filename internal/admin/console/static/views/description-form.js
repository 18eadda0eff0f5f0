// What a customer's operator gets in place of an object's whole form.
import { get, save } from '../lib/api.js';
import { group, text } from '../lib/fields.js';
import { canChange, form } from '../lib/form.js';
import { go, href } from '../lib/links.js';
import { heading, toastSaved } from '../lib/parts.js';

/** path is the same in the API and in the console. */
export async function descriptionForm(path) {
  const object = await get(path);
  if (!canChange(object)) throw new Error('Only your provider can change this.');
  const submit = async () => {
    toastSaved(object.name, await save(path, object));
    go(path);
  };
  const fields = group(
    'Description',
    'Your provider changes prefixes, addresses and limits.',
    text(object, 'description', 'Description'),
  );
  return [
    heading(`Edit ${object.name}`, { parent: { title: object.name, href: href(path) } }),
    form({ fields, submit, verb: 'Save', cancel: path }),
  ];
}
