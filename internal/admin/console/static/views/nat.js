// The NAT bindings of a site's routers.
import { h } from '../lib/dom.js';
import { when } from '../lib/format.js';
import { card, lines, mono, muted, table } from '../lib/parts.js';
import { atNode } from './cluster.js';

export const natNote = () => h('span.note', 'behind a NAT');

export const bindingLine = (b) =>
  b.outside ? ['A NAT behind the RTR ', mono(b.rtr)] : [mono(b.public), ' ', natNote()];

const bindingColumns = [
  ['Public address', (b) => mono(b.public) || muted('Known to the RTR')],
  ['Private address', (b) => mono(b.private) || muted('Not given')],
  ['RTR', (b) => lines([mono(b.rtr), b.outside ? h('span.note', 'outside') : atNode(b)])],
  ['Opened', (b) => when(b.since)],
  ['Refreshed', (b) => when(b.refreshed)],
];

export const bindingsCard = (bindings) => bindings?.length > 0 && card('Behind a NAT', table(bindingColumns, bindings));
