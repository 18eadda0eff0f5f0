// The pieces that pages are made of.
import { h } from './dom.js';
import { sentence, words } from './format.js';

export const mono = (text) => text && h('span.mono', text);
export const muted = (text) => text && h('span.muted', text);
export const lines = (items) => (items ?? []).map((item) => item && h('div', item));
export const linkButton = (text, href, kind = 'plain') => h(`a.button.${kind}`, { href }, text);
export const button = (text, onclick, kind = 'plain') => h(`button.${kind}`, { type: 'button', onclick }, text);
export const columns = (...children) => h('div.columns', children);

export function heading(title, { about, parent, actions } = {}) {
  return h(
    'header.heading',
    h(
      'div',
      parent && h('a.parent', { href: parent.href }, `← ${parent.title}`),
      h('h1', { tabindex: -1 }, title),
      about && h('p.about', about),
    ),
    actions && h('div.row', actions),
  );
}

export const card = (title, body, actions) =>
  h('section.card', title && h('header', h('h2', title), h('div.row', actions)), body);
export const empty = (title, advice, action) => h('div.empty', h('strong', title), h('p', advice), action);
export const notice = (tone, ...content) =>
  h(`div.notice.${tone}`, { role: tone === 'bad' ? 'alert' : 'status' }, content);
export const warningNotices = ({ warnings = [] }) => warnings.map((text) => notice('warn', `${text}.`));
export const failure = (error) => notice('bad', sentence(error.inFull ?? error.message));

const tones = {
  good: ['up', 'active', 'answering', 'registered', 'configured', 'create', 'in_use'],
  bad: ['down', 'refused', 'expired', 'revoked', 'delete', 'not_answering', 'stopped', 'unreachable'],
  warn: [
    'nothing_received',
    'displaced',
    'unconfirmed',
    'overridden',
    'partly_overridden',
    'conflict',
    'version',
    'locators',
    'flapping',
    'loading',
    'unknown',
    'unacknowledged',
  ],
};

export const toneOf = (state) => Object.keys(tones).find((tone) => tones[tone].includes(state)) ?? 'neutral';
export const badge = (state) => h(`span.badge.${toneOf(state)}`, words(state));

const plainHeader = ([title, , kind]) => h('th', { scope: 'col', class: kind }, title);

/** Each of specs is [title, cell(item), class]. With a header for sorting, the columns keep their widths in any order. */
export function table(specs, items, whenEmpty, header) {
  if (!items?.length) return whenEmpty;
  return h(
    'div.scroll',
    h(
      header ? 'table.steady' : 'table',
      h('thead', h('tr', specs.map(header || plainHeader))),
      h(
        'tbody',
        items.map((item) =>
          h(
            'tr',
            specs.map(([title, cell, kind]) => h('td', { class: kind, 'data-title': title }, [cell(item)])),
          ),
        ),
      ),
    ),
  );
}

/** Pairs of [term, value]. Those without a value are left out. */
export const facts = (pairs) =>
  h(
    'dl.facts',
    pairs.filter(([, value]) => value).map(([term, value]) => [h('dt', term), h('dd', value)]),
  );

export function stat(label, value, note, href) {
  return h(href ? 'a.stat' : 'div.stat', { href }, h('span.label', label), h('strong', value), muted(note));
}

/** Says that an object was saved. The server's warnings stay long enough to be read. */
export function toastSaved(name, { warnings = [] }) {
  toast(`Saved ${name}.`);
  for (const warning of warnings) toast(`Warning: ${warning}.`, 15_000);
}

export function toast(text, milliseconds = 4000) {
  const element = h('div.toast', text);
  document.querySelector('.toasts')?.append(element);
  setTimeout(() => element.remove(), milliseconds);
}

/** Text to copy. Where the clipboard is closed to pages, it is selected instead. */
export function copyable(text) {
  const block = h('pre', { tabindex: 0 }, text);
  const copy = button(
    'Copy',
    async () => {
      try {
        await navigator.clipboard.writeText(text);
        copy.textContent = 'Copied';
      } catch {
        getSelection().selectAllChildren(block);
      }
    },
    'small',
  );
  return h('div.copyable', block, copy);
}
