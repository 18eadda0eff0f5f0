// Modal dialogs. The browser traps the focus and closes them on Escape.
import { h, fill, uniqueID } from './dom.js';
import { button, failure } from './parts.js';

/** content and actions are the dialog's; actions is given the function that closes it. */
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
}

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
          fill(problem, failure(error));
          target.disabled = false;
        }
      },
      kind,
    ),
  ]);
}
