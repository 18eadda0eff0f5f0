// Forms that save an object and put the server's errors beside their fields.
import { isCustomer, mayEditOwn, mayWrite, remove } from './api.js';
import { confirmThen, Declined } from './dialog.js';
import { h, fill, uniqueID } from './dom.js';
import { sentence } from './format.js';
import { go, href, reload } from './links.js';
import { button, linkButton, notice, toast } from './parts.js';

export const canChange = (object) => mayEditOwn() && object.origin !== 'file';
export const fileNotice = (object) =>
  object.origin === 'file' &&
  notice(
    'neutral',
    isCustomer()
      ? 'Only your provider can change this.'
      : 'This comes from the configuration file. Change it there, then send the server SIGHUP.',
  );

/** The innermost field on a path such as "body.prefixes[0].eid". */
function fieldAt(element, location = '') {
  let found = null;
  for (const part of location.replace(/^(body|path|query)\.?/, '').match(/\[\d+\]|[^.[]+/g) ?? []) {
    const next = (found ?? element).querySelector(`[data-at="${CSS.escape(part)}"]`);
    if (!next) break;
    found = next;
  }
  return found;
}

function showErrors(element, summary, error, isNew) {
  if (error.status === 412 && !isNew) {
    fill(
      summary,
      notice(
        'bad',
        h('span', 'Someone else changed this while you were editing. Nothing was saved.'),
        button('Load their version', reload, 'small'),
      ),
    );
    summary.focus();
    return;
  }
  const problems =
    error.status === 412 ? [{ location: 'name', message: 'one like this exists already' }] : (error.fields ?? []);
  const unplaced = problems.length ? [] : [error.message];
  for (const { location, message } of problems) {
    const field = fieldAt(element, location);
    if (!field) {
      unplaced.push(message);
      continue;
    }
    const note = h('p.error', { id: uniqueID() }, sentence(message));
    field.append(note);
    const control = field.querySelector(':scope > input, :scope > select');
    control?.setAttribute('aria-invalid', 'true');
    control?.setAttribute('aria-errormessage', note.id);
  }
  fill(summary, notice('bad', 'Nothing was saved. ', unplaced.map(sentence).join(' ') || 'Correct the marked fields.'));
  (element.querySelector('[aria-invalid]') ?? summary).focus();
}

export function form({ fields, verb, cancel, isNew, submit }) {
  const summary = h('div.summary', { tabindex: -1 });
  const send = h('button.primary', verb);
  const onsubmit = async (event) => {
    event.preventDefault();
    for (const note of element.querySelectorAll('.error')) note.remove();
    for (const control of element.querySelectorAll('[aria-invalid]')) control.removeAttribute('aria-invalid');
    fill(summary);
    send.disabled = true;
    try {
      await submit();
    } catch (error) {
      if (error instanceof Declined) fill(summary, notice('neutral', 'Nothing was saved.'));
      else showErrors(element, summary, error, isNew);
    }
    send.disabled = false;
  };
  const element = h(
    'form.card',
    { onsubmit },
    fields,
    summary,
    h('footer.row.end', cancel && linkButton('Cancel', href(cancel)), send),
  );
  return element;
}

/** Refuses a form that could not be saved. */
export function demandChangeable(object) {
  if (!mayWrite() || !canChange(object))
    throw new Error(
      mayWrite() ? 'This comes from the configuration file. Change it there.' : 'Your token is read-only.',
    );
}

/** Edit and Delete, for those who may. path is the same in the API and in the console. */
export function objectActions(object, { path, name, consequence, after }) {
  const erase = async () => {
    const { warning } = await remove(path, object.etag);
    toast(`Deleted ${name}.`);
    if (warning) toast(`${sentence(warning)}.`, 15_000);
    go(after);
  };
  return (
    canChange(object) && [
      linkButton('Edit', href(`${path}/edit`)),
      mayWrite() && button('Delete', () => confirmThen(`Delete ${name}?`, consequence, 'Delete', erase), 'caution'),
    ]
  );
}
