// Signs in, draws the frame, and shows the page that the address names.
import * as api from './lib/api.js';
import { h, fill, refill } from './lib/dom.js';
import { exact } from './lib/format.js';
import { href, reload } from './lib/links.js';
import { button, empty, failure, heading, linkButton, notice, toast } from './lib/parts.js';
import { poll, reachable, samples, updates, watchStatus } from './lib/status.js';
import { themeSwitch } from './lib/theme.js';
import { sections } from './sections.js';
import { clusterWarning } from './views/cluster.js';
import { descriptionForm } from './views/description-form.js';
import { signInPage, signInProblem } from './views/signin.js';
import { expiryWarning, roleText } from './views/tokens.js';

// frame holds what surrounds every page. It is null until someone signs in.
let frame = null;
// visit is aborted when the page is left, which stops its updates.
let visit = new AbortController();

const isOpen = (section) => (!section.adminOnly || api.isAdmin()) && !(section.staffOnly && api.isCustomer());

const closedPage = () => [
  heading('Not for this token'),
  empty('Your token does not open this page', 'Ask an administrator.', linkButton('Go to the overview', href('/'))),
];

function findPage(path) {
  const parts = path.split('/');
  for (const section of sections) {
    for (const [pattern, view] of Object.entries(section.pages)) {
      const wanted = pattern.split('/');
      const matches = (part, i) => part === parts[i] || (part === '*' && parts[i]);
      if (wanted.length === parts.length && wanted.every(matches)) {
        if (!isOpen(section)) return { view: closedPage };
        if (api.isCustomer() && pattern.endsWith('/edit')) {
          return { section, view: () => descriptionForm(parts.slice(0, -1).join('/')) };
        }
        return { section, view, name: parts[wanted.indexOf('*')] };
      }
    }
  }
  return {
    view: () => [
      heading('No such page'),
      empty('Nothing is at this address', 'The link may be mistyped.', linkButton('Go to the overview', href('/'))),
    ],
  };
}

async function showPage() {
  visit.abort();
  visit = new AbortController();
  const { signal } = visit;
  const [, path, search] = location.hash.match(/^#?([^?]*)\??(.*)$/);
  const { section, view, name } = findPage(path || '/');
  const { main, nav } = frame;
  for (const open of document.querySelectorAll('dialog')) open.close();
  main.ariaBusy = 'true';
  let content;
  try {
    content = await view({
      name: name && decodeURIComponent(name),
      query: Object.fromEntries(new URLSearchParams(search)),
      signal,
    });
  } catch (error) {
    content = [
      heading(error.status === 404 ? 'Not found' : 'This page cannot be shown'),
      failure(error),
      h('div.row', button('Try again', reload), linkButton(`Go to ${section.title}`, href(section.path))),
    ];
  }
  if (signal.aborted) return;
  // A search draws the page again. The focus goes back to the field that was in use.
  const filterName = document.activeElement.closest('.filters') && document.activeElement.name;
  fill(main, content);
  main.ariaBusy = 'false';
  for (const link of nav.children) {
    link.ariaCurrent = link.hash === `#${section?.path}` ? 'page' : null;
  }
  const title = main.querySelector('h1');
  document.title = `${title.textContent} · lispms`;
  scrollTo(0, 0);
  const filterField = filterName && main.querySelector('.filters')?.elements[filterName];
  (filterField || title).focus({ preventScroll: true });
}

const failedAttempt = (attempt, what, consequence) =>
  attempt &&
  notice(
    'warn',
    h(
      'div',
      `${what} at ${exact(attempt.time)}. ${consequence}`,
      attempt.cause.split('\n').map((line) => h('div', line)),
    ),
  );

function warnings() {
  if (!reachable) return notice('bad', 'The server does not answer. What you see may be out of date.');
  const { writable, cluster, failed_reload, refused_upgrade, suspended } = samples.at(-1);
  if (api.isCustomer()) {
    return [
      suspended && notice('bad', 'Your service is suspended, and nothing can be changed. Ask your provider.'),
      !writable && notice('bad', 'The server accepts no change or new registration at present.'),
      expiryWarning(),
    ];
  }
  return [
    expiryWarning(),
    !writable &&
      notice(
        'bad',
        'The server cannot write to its disk. It still answers, but accepts no change or new registration. Free space in its data folder.',
      ),
    clusterWarning(cluster),
    failedAttempt(failed_reload, 'A reload failed', 'The old configuration is in force.'),
    failedAttempt(refused_upgrade, 'An upgrade was refused', 'The old program goes on.'),
  ];
}

function showFrame() {
  frame?.lifetime.abort();
  const lifetime = new AbortController();
  const main = h('main.stack', { tabindex: -1 });
  const banner = h('div.banner');
  const nav = h(
    'nav',
    { 'aria-label': 'Sections' },
    sections.filter(isOpen).map((section) => h('a', { href: href(section.path) }, section.title)),
  );
  const signOut = () =>
    api.signOut().then(
      () => showSignIn(),
      (error) => toast(error.message),
    );
  frame = { main, nav, lifetime };
  samples.length = 0; // they may be another token's
  fill(
    document.body,
    button('Skip to the content', () => main.focus(), 'skip'),
    h(
      'div.frame',
      h(
        'aside',
        h('a.brand', { href: href('/') }, h('img', { src: 'logo.svg', alt: '' }), 'lispms'),
        nav,
        h(
          'div.account',
          h('div.who', h('strong', api.session.name), h('span', roleText(api.session))),
          themeSwitch(),
          button('Sign out', signOut, 'quiet'),
        ),
      ),
      h('div.content', banner, main),
    ),
    h('div.toasts', { role: 'status' }),
  );
  updates.addEventListener('status', () => refill(banner, warnings()), { signal: lifetime.signal });
  watchStatus(lifetime.signal);
  poll().catch(() => {}); // the banner reports a failure
  showPage();
}

function showSignIn(problem) {
  visit.abort();
  frame?.lifetime.abort();
  frame = null;
  document.title = 'Sign in · lispms';
  fill(document.body, signInPage(problem, showFrame));
  document.body.querySelector('input').focus();
}

/** Takes the token out of a "#token=" address, and out of the tab's history. */
function takeToken() {
  if (!location.hash.startsWith('#token=')) return null;
  const token = new URLSearchParams(location.hash.slice(1)).get('token');
  history.replaceState(null, '', href('/'));
  return token;
}

async function start(token) {
  try {
    await (token ? api.signIn(token) : api.resume());
  } catch (error) {
    showSignIn((token || error.status !== 401) && signInProblem(error));
    return;
  }
  showFrame();
}

addEventListener('hashchange', () => {
  const token = takeToken();
  if (token) start(token);
  else if (frame) showPage();
});
addEventListener('session-ended', () => showSignIn('Your session has ended. Sign in again.'));
addEventListener('keydown', (event) => {
  const search = document.querySelector('.filters input');
  if (event.key === '/' && search && !event.target.closest('input, select, dialog')) {
    event.preventDefault();
    search.focus();
  }
});
start(takeToken());
