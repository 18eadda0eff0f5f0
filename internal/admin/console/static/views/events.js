// The server's event stream, newest first.
import { get, url } from '../lib/api.js';
import { h, refill } from '../lib/dom.js';
import { when } from '../lib/format.js';
import { mappingLink, siteLink, subscriberLink } from '../lib/links.js';
import { badge, empty, mono } from '../lib/parts.js';
import { alertBadge } from './alerts.js';
import { auditSubject } from './audit.js';

const shown = 6;
const retryMilliseconds = 5000;

// Events with the same key replace each other, so that one noisy router cannot fill the list.
const kinds = {
  alert: (e) => ({ key: `alert ${e.id}`, alert: e, text: [e.message] }),
  mapping: (e) => ({
    key: `mapping ${e.instance} ${e.eid}`,
    state: e.cause,
    text: [mappingLink(e), e.site && [' of ', siteLink(e.site)]],
  }),
  audit: (e) => ({ key: `audit ${e.id}`, state: e.action, text: [auditSubject(e), ` by ${e.actor}`] }),
  refusal: (e) => ({
    key: `refusal ${e.source} ${e.reason}`,
    state: 'refused',
    text: [siteLink(e.site) || subscriberLink(e.subscriber) || mono(e.source), `: ${e.description}`],
  }),
};

const describe = (kind, report) => ({ time: report.time, ...kinds[kind](report) });

/** The stream has no past, so the list starts with the latest alerts, refusals and changes. */
async function recentEvents() {
  const lists = { alert: '/alerts', refusal: '/refusals', audit: '/audit' };
  const latest = async ([kind, path]) => (await get(path, { limit: shown })).items.map((item) => describe(kind, item));
  return (await Promise.all(Object.entries(lists).map(latest)))
    .flat()
    .sort((a, b) => Date.parse(b.time) - Date.parse(a.time))
    .slice(0, shown);
}

const mark = (event) => (event.alert ? alertBadge(event.alert) : badge(event.state));

// An element has one parent, and the list on the page is compared with a new one.
const copy = (part) => part?.cloneNode?.(true) ?? part;

export async function eventFeed(signal) {
  const element = h(
    'div',
    empty('Waiting for events', 'Registrations, refusals and changes appear here as they happen.'),
  );
  let events = await recentEvents();
  let pending = false;
  let source;
  const draw = () => {
    pending = false;
    refill(
      element,
      h(
        'ul.feed',
        events.map((e) => h('li.event', h('span', mark(e)), h('span', e.text.flat().map(copy)), when(e.time))),
      ),
    );
  };
  const connect = () => {
    source?.close();
    // A browser has few connections to one server, so a hidden tab gives its own up.
    if (signal.aborted || document.hidden) return;
    source = new EventSource(url('/events'));
    source.onerror = ({ target }) => {
      if (target.readyState === EventSource.CLOSED) setTimeout(connect, retryMilliseconds);
    };
    for (const kind of Object.keys(kinds)) {
      source.addEventListener(kind, ({ data }) => {
        const event = describe(kind, JSON.parse(data));
        events = [event, ...events.filter(({ key }) => key !== event.key)].slice(0, shown);
        if (!pending) setTimeout(draw, 250);
        pending = true;
      });
    }
  };
  if (events.length) draw();
  connect();
  document.addEventListener('visibilitychange', connect, { signal });
  signal.addEventListener('abort', connect);
  return element;
}
