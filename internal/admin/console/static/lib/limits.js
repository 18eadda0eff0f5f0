// A limit beside its use.
import { share } from './chart.js';
import { h } from './dom.js';
import { number } from './format.js';

const nearlyFull = 0.9;

/** One of the limits of a status. */
export const limitNamed = (status, name) => status.limits?.find((limit) => limit.name === name) ?? {};

export const refusedNote = ({ refused }) => refused > 0 && h('div.note', `${number(refused)} refused since the start`);

/** "95 of 100" over a bar. Without a limit it is only the use, followed by otherwise. */
export function useOf({ used = 0, limit, refused }, otherwise = '') {
  if (!limit) return `${number(used)}${otherwise}`;
  const tone = used >= nearlyFull * limit ? 'warn' : 'teal';
  return h(
    `div.use.${tone}`,
    `${number(used)} of ${number(limit)}`,
    h('div.track', used > 0 && share(Math.min(used, limit), limit)),
    refusedNote({ refused }),
  );
}

const perAddress = (limit) => (limit.limit ? `${number(limit.limit)} a second from each address` : 'No limit');

/** The server's, as pairs for facts. */
export function serverLimits(status) {
  const requests = limitNamed(status, 'requests_per_second');
  return [
    ['Mappings', useOf(limitNamed(status, 'max_mappings'), ', no limit')],
    ['Subscriptions', useOf(limitNamed(status, 'max_subscriptions'), ', no limit')],
    ['Map-Requests', perAddress(requests)],
    ['Map-Registers', perAddress(limitNamed(status, 'registers_per_second'))],
    ['Over those rates', `${number(requests.refused ?? 0)} refused since the start`],
  ];
}
