// The nodes of a cluster, as this one sees them.
import { h } from '../lib/dom.js';
import { number, plural, sentence, when } from '../lib/format.js';
import { badge, card, lines, mono, muted, notice, table } from '../lib/parts.js';

const skippedListed = 5;

// The figures of a node that is not heard are old.
const ifHeard = (cell) => (node) => (['up', 'loading'].includes(node.state) ? cell(node) : muted('–'));

const nodeColumns = (self) => [
  ['Node', (n) => [h('strong', n.name), n.name === self && muted(' this one')]],
  ['State', (n) => badge(n.state)],
  ['Lag', ifHeard((n) => `${n.lag_ms.toFixed(1)} ms`), 'number'],
  ['Unpublished', ifHeard((n) => number(n.unpublished)), 'number'],
  ['Mappings', ifHeard((n) => number(n.mappings)), 'number'],
  ['Last seen', (n) => (new Date(n.last_seen) > 0 ? when(n.last_seen) : muted('–'))],
  ['Map-Server', (n) => lines(n.control?.map(mono))],
  ['Version', (n) => n.version],
];

export function nodesCard(cluster) {
  if (!cluster) return null;
  const { node, nodes, skipped } = cluster;
  return [
    skipped.length > 0 &&
      notice(
        'warn',
        h(
          'div',
          h(
            'strong',
            `${plural(skipped.length, 'object')} of the cluster ${skipped.length === 1 ? 'is' : 'are'} not in force on this node`,
          ),
          lines(skipped.slice(0, skippedListed).map(sentence)),
        ),
      ),
    nodes.length > 0 &&
      card('Nodes', table(nodeColumns(node), nodes), muted(`Traffic and drops on this page are those of node ${node}`)),
  ];
}

const consequence = ({ loading }) =>
  loading
    ? 'It is new, and answers no router until it has the whole state.'
    : 'It goes on serving routers, but takes no changes here.';

export const clusterWarning = (cluster) =>
  cluster &&
  !cluster.connected &&
  notice(
    'bad',
    `Node ${cluster.node} is out of step with the cluster. ${consequence(cluster)} ${sentence(cluster.error)}.`,
  );

/** Names the other node that an ETR registers with. */
export const atNode = ({ node }) => node && h('span.note', `at node ${node}`);
