// Modal dialogs. The browser traps the focus and closes them on Escape.
import { APIError, beforeEachWrite } from './api.js';
import { h, fill, uniqueID } from './dom.js';
import { sentence } from './format.js';
import { button, failure, notice } from './parts.js';

/** content and actions are the dialog's; actions is given the function that closes it. Returns the element. */
export function dialog(title, content, actions = (close) => button('Done', close, 'primary')) {
  const id = uniqueID();
  const element = h('dialog', { 'aria-labelledby': id, onclose: () => element.remove() });
  fill(
    element,
    h(
      'div.stack',
      h('h2', { id }, title),
      content,
      h(
        'div.row.end',
        actions(() => element.close()),
      ),
    ),
  );
  document.body.append(element);
  element.showModal();
  return element;
}

/** What a write throws if its warnings were answered with no. */
export class Declined extends APIError {
  constructor() {
    super(0, { detail: 'Nothing was changed.' });
  }
}

/** Asks before a write that would harm live registrations. Escape is a no. */
function askIfHarmful({ affected, warnings }) {
  if (!affected) return;
  return new Promise((resolve, reject) => {
    const content = warnings.map((text) => notice('warn', sentence(text)));
    const element = dialog('This harms live registrations', content, (close) => {
      const goOn = () => {
        resolve();
        close();
      };
      return [button('Go back', close), button('Do it anyway', goOn, 'danger')];
    });
    element.addEventListener('close', () => reject(new Declined()));
  });
}
beforeEachWrite(askIfHarmful);

/** Asks first. If act fails, the dialog stays and says why. */
export function confirmThen(title, consequence, verb, act, kind = 'danger') {
  const problem = h('div');
  dialog(title, [h('p', consequence), problem], (close) => [
    button('Cancel', close),
    button(
      verb,
      async ({ target }) => {
        target.disabled = true;
        try {
          await act();
          close();
        } catch (error) {
          if (error instanceof Declined) close();
          else fill(problem, failure(error));
          target.disabled = false;
        }
      },
      kind,
    ),
  ]);
}
