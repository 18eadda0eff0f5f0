import { signIn } from '../lib/api.js';
import { h, fill } from '../lib/dom.js';
import { notice } from '../lib/parts.js';

export const signInProblem = (error) =>
  error.status === 401 ? 'The server does not know this token. It may be mistyped, revoked or expired.' : error.message;

export function signInPage(problem, done) {
  const message = h('div.summary', problem && notice('bad', problem));
  const token = h('input', { id: 'token', type: 'password', required: true, autocomplete: 'off' });
  const onsubmit = (event) => {
    event.preventDefault();
    signIn(token.value.trim()).then(done, (error) => {
      fill(message, notice('bad', signInProblem(error)));
      token.select();
    });
  };
  return h(
    'main.signin',
    h(
      'form.stack',
      { onsubmit },
      h('div.brand', h('img', { src: 'logo.svg', alt: '' }), 'lispms'),
      h('h1', 'Sign in to the mapping system'),
      h(
        'div.field',
        h('label', { for: 'token' }, 'Token'),
        token,
        h(
          'p.hint',
          "A customer gets one from its provider. The provider's first is in the file ",
          h('code', 'admin.token'),
          " in the server's data folder.",
        ),
      ),
      message,
      h('button.primary', 'Sign in'),
    ),
  );
}
