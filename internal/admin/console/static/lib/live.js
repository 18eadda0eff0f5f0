// Parts of a page that keep themselves current until the page is left.
import { h, fill, refill } from './dom.js';

/** Runs work again and again while the tab is visible. The frame's banner reports a server that is away. */
export function every(milliseconds, signal, work) {
  setTimeout(async () => {
    if (signal.aborted) return;
    if (!document.hidden)
      await work().catch((error) => {
        if (error.status === undefined) reportError(error);
      });
    every(milliseconds, signal, work);
  }, milliseconds);
}

/** An element that shows what draw resolves to, drawn anew every two seconds. */
export async function live(signal, draw) {
  const element = fill(h('div.stack'), await draw());
  every(2000, signal, async () => refill(element, await draw()));
  return element;
}
