// Polls the server's status for the whole session, so that graphs outlive a change of page.
import { get, session } from './api.js';
import { setServerTime } from './format.js';
import { every } from './live.js';

export const windowSeconds = 60;
export const samples = [];
export const updates = new EventTarget();
export let reachable = true;

export async function poll() {
  try {
    const status = await get('/status');
    // After a restart the counters begin again.
    if (samples.at(-1)?.started !== status.started) samples.length = 0;
    status.at = new Date(status.time) / 1000;
    // A rate over a moment would be noise.
    if (status.at - samples.at(-1)?.at < 0.5) samples.pop();
    samples.push(status);
    while (samples[0].at < status.at - windowSeconds - 2) samples.shift();
    setServerTime(status.time);
    if (session) session.suspended = status.suspended;
    reachable = true;
  } catch (error) {
    reachable = false;
    throw error;
  } finally {
    updates.dispatchEvent(new Event('status'));
  }
}

export const watchStatus = (signal) => every(1000, signal, poll);

/** The rate per second of one traffic counter, with each point's age in seconds. */
export function rates(counter) {
  return samples.slice(1).map((sample, i) => ({
    age: samples.at(-1).at - sample.at,
    value: Math.max(0, sample.traffic[counter] - samples[i].traffic[counter]) / (sample.at - samples[i].at),
  }));
}
