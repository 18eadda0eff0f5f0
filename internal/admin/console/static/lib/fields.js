// Form fields. Each edits one key of an object in place, so keys that no field knows are kept.
// An element's data-at is its part of the path in the server's errors, such as "prefixes" or "[0]".
import { h, uniqueID } from './dom.js';
import { words } from './format.js';
import { button } from './parts.js';

function assign(object, key, value) {
  if (value === '') delete object[key];
  else object[key] = value;
}

function labelled(key, label, hint, control) {
  control.id = uniqueID();
  control.name = key;
  if (hint) control.setAttribute('aria-describedby', `${control.id}-hint`);
  return h(
    'div.field',
    { 'data-at': key },
    h('label', { for: control.id }, label),
    control,
    hint && h('p.hint', { id: `${control.id}-hint` }, hint),
  );
}

export function text(object, key, label, { hint, parse = (value) => value, ...attributes } = {}) {
  const oninput = ({ target }) => assign(object, key, parse(target.value.trim()));
  return labelled(
    key,
    label,
    hint,
    h('input', { type: 'text', value: object[key], autocomplete: 'off', spellcheck: 'false', oninput, ...attributes }),
  );
}

// Text that is not a whole number is sent as typed, so that the server can say what it expected.
export const toInteger = (value) => (/^-?\d+$/.test(value) ? Number(value) : value);
export const integer = (object, key, label, options) =>
  text(object, key, label, { inputmode: 'numeric', parse: toInteger, ...options });

/** A list, typed with commas or spaces between its items. */
export function list(object, key, label, { item = (value) => value, ...options } = {}) {
  const parse = (value) =>
    value === ''
      ? ''
      : value
          .split(/[\s,]+/)
          .filter(Boolean)
          .map(item);
  return text(object, key, label, { value: object[key]?.join(', '), parse, ...options });
}

/** names maps each value to its label. The value '' leaves the key out. */
export function choice(object, key, label, names, hint) {
  const current = object[key] ?? '';
  const all = current in names ? names : { ...names, [current]: words(current) };
  return labelled(
    key,
    label,
    hint,
    h(
      'select',
      { onchange: ({ target }) => assign(object, key, target.value) },
      Object.entries(all).map(([value, name]) => h('option', { value, selected: value === current }, name)),
    ),
  );
}

export function tick(object, key, label, { hint, byDefault = false } = {}) {
  const onchange = ({ target }) => assign(object, key, target.checked === byDefault ? '' : target.checked);
  return h(
    'div.field.check',
    { 'data-at': key },
    h('label.tick', h('input', { type: 'checkbox', name: key, checked: object[key] ?? byDefault, onchange }), label),
    hint && h('p.hint', hint),
  );
}

/** A list of objects, each with the fields that fieldsOf gives it. */
export function rows(object, key, noun, fieldsOf) {
  object[key] ??= [];
  const items = object[key];
  const body = h('div.stack');
  const renumber = () =>
    [...body.children].forEach((element, i) => {
      element.dataset.at = `[${i}]`;
    });
  const append = (item) => {
    const element = h(
      'div.item',
      fieldsOf(item),
      button(
        'Remove',
        () => {
          items.splice(items.indexOf(item), 1);
          element.remove();
          renumber();
          add.focus();
        },
        'quiet',
      ),
    );
    body.append(element);
    renumber();
    return element;
  };
  const add = button(
    `Add a ${noun}`,
    () => {
      items.push({});
      append(items.at(-1)).querySelector('input').focus();
    },
    'small',
  );
  items.forEach(append);
  return h('div.rows', { 'data-at': key }, body, add);
}

export function nested(object, key, fieldsOf) {
  object[key] ??= {};
  return h('div.fields.rows', { 'data-at': key }, fieldsOf(object[key]));
}

export function group(title, about, ...fields) {
  const id = uniqueID();
  return h(
    'div.group',
    { role: 'group', 'aria-labelledby': id },
    h('div', h('h2', { id }, title), h('p.hint', about)),
    h('div.fields', fields),
  );
}

export function identity(object, example) {
  return [
    text(object, 'name', 'Name', {
      required: true,
      readonly: Boolean(object.etag),
      placeholder: example,
      hint: 'Letters, digits, ".", "_" and "-". It cannot be changed later.',
    }),
    text(object, 'description', 'Description', { hint: 'For your staff: the customer, a contract, a contact.' }),
  ];
}
