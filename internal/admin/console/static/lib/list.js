// Lists with filters and cursor paging.
import { get } from './api.js';
import { h, fill, refill } from './dom.js';
import { plural, words } from './format.js';
import { go, href } from './links.js';
import { every } from './live.js';
import { button, empty, failure, muted, table } from './parts.js';

// A filtered page may come short, so several are read. The bound keeps a rare match from hanging the page.
const maxRequests = 20;

export async function readPage(path, query, size, cursor) {
  const items = [];
  let total;
  for (let i = 0; i < maxRequests && items.length < size; i++) {
    const page = await get(path, { ...query, cursor, limit: size - items.length });
    items.push(...(page.items ?? []));
    total ??= page.total;
    cursor = page.next_cursor;
    if (!cursor) break;
  }
  return { items, next: cursor, total };
}

/** A column's heading that sorts by it, or turns the order round. The page's path must be the list's. */
function sortingHeader(path, query) {
  const current = query.sort || 'name';
  return ([title, , kind, key]) => {
    const direction = { [key]: 'ascending', [`-${key}`]: 'descending' }[current];
    const sort = current === key ? `-${key}` : key;
    const content = key ? h('a', { href: href(path, { ...query, sort }) }, title) : title;
    return h('th', { scope: 'col', class: kind, 'aria-sort': direction }, content);
  };
}

/** The filter for the order, since a narrow screen has no headings. orders has the [key, title] of each besides name. */
export const sortFilter = (orders) => ({
  name: 'sort',
  label: 'Sort by',
  choices: [
    ['', 'Name'],
    ['-name', 'Name, descending'],
    ...orders.flatMap(([key, title]) => [
      [key, title],
      [`-${key}`, `${title}, descending`],
    ]),
  ],
});

/**
 * A table of an API list. With a signal, it keeps itself current. A list that the server sorts and counts
 * has a noun for its items, and a sort key as the fourth part of some specs.
 */
export async function pagedTable({ path, query, specs, whenEmpty, size = 50, signal, noun }) {
  const header = noun && sortingHeader(path, query);
  const count = h('span.count');
  const cursors = [undefined];
  const body = h('div');
  const position = muted('Page 1');
  let next;
  const previousButton = button(
    'Previous',
    () => {
      cursors.pop();
      turn();
    },
    'small',
  );
  const nextButton = button(
    'Next',
    () => {
      if (next !== cursors.at(-1)) cursors.push(next);
      turn();
    },
    'small',
  );
  const pager = h('nav.pager', { 'aria-label': 'Pages', hidden: true }, count, position, previousButton, nextButton);

  async function show() {
    const cursor = cursors.at(-1);
    const page = await readPage(path, query, size, cursor);
    if (cursor !== cursors.at(-1)) return;
    next = page.next;
    const gap = empty('Nothing on this page', next ? 'Press Next to search further.' : 'The list ends here.');
    refill(body, table(specs, page.items, next || cursor ? gap : whenEmpty, header));
    if (noun && page.total !== undefined) count.textContent = plural(page.total, noun);
    position.textContent = `Page ${cursors.length}`;
    previousButton.disabled = !cursor;
    nextButton.disabled = !next;
    pager.hidden = !cursor && !next && !page.total;
  }
  const turn = () => show().catch((error) => fill(body, failure(error)));

  await turn();
  if (signal && !body.querySelector('.notice')) every(3000, signal, show);
  return h('div', body, pager);
}

/** Filters that live in the page's address. Each is {name, label} and maybe placeholder, type, options or choices, wide, required. */
export function filters(path, query, specs, verb = 'Search') {
  const submit = (event) => {
    event.preventDefault();
    go(path, Object.fromEntries([...new FormData(form)].map(([name, value]) => [name, value.trim()])));
  };
  const control = ({ name, options, choices, type = 'search', placeholder, required }) => {
    const pairs = options ? ['', ...options].map((value) => [value, words(value || 'any')]) : choices;
    if (pairs) {
      return h(
        'select',
        { name, onchange: submit },
        pairs.map(([value, title]) => h('option', { value, selected: value === query[name] }, title)),
      );
    }
    const state = type === 'checkbox' ? { value: 'true', checked: query[name] === 'true' } : { value: query[name] };
    return h('input', { name, type, placeholder, required, autocomplete: 'off', spellcheck: 'false', ...state });
  };
  const form = h(
    'form.filters',
    { role: 'search', onsubmit: submit },
    specs.map((spec) =>
      h(
        'label',
        { class: spec.type === 'checkbox' ? 'tick' : spec.wide && 'wide' },
        h('span', spec.label),
        control(spec),
      ),
    ),
    h('button.plain', verb),
  );
  return form;
}

export const isFiltered = ({ sort, ...query }) => Object.values(query).some(Boolean);
export const noMatch = (path, title) =>
  empty(title || 'Nothing matches', 'Try a wider search.', h('a', { href: `#${path}` }, 'Clear the filters'));
