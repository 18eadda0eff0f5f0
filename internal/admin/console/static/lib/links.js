// Every page has an address in the fragment, so it can be bookmarked and passed on.
import { withQuery } from './api.js';
import { h } from './dom.js';
import { eidText } from './format.js';

export const href = (path, query) => withQuery(`#${path}`, query);
export const sitePath = (name) => `/sites/${encodeURIComponent(name)}`;
export const subscriberPath = (name) => `/subscribers/${encodeURIComponent(name)}`;
export const peerPath = (name) => `/peers/${encodeURIComponent(name)}`;
export const mappingPath = (mapping) => `/mappings/${encodeURIComponent(eidText(mapping))}`;

export const siteLink = (name) => name && h('a', { href: href(sitePath(name)) }, name);
export const subscriberLink = (name) => name && h('a', { href: href(subscriberPath(name)) }, name);
export const peerLink = (name) => name && h('a', { href: href(peerPath(name)) }, name);
export const mappingLink = (mapping) =>
  mapping.eid && h('a.mono', { href: href(mappingPath(mapping)) }, eidText(mapping));

export const reload = () => dispatchEvent(new Event('hashchange'));

export function go(path, query) {
  const target = href(path, query);
  if (location.hash === target) reload();
  else location.hash = target;
}
