// Numbers, times and names as people read them.
import { h } from './dom.js';

export const number = (n) => n.toLocaleString('en');
export const compact = (n) => n.toLocaleString('en', { notation: 'compact', maximumFractionDigits: 1 });
export const plural = (n, one, many = `${one}s`) => `${number(n)} ${n === 1 ? one : many}`;
export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);
export const words = (name) => sentence(name.replaceAll('_', ' '));

export function bytes(n) {
  const units = ['B', 'kB', 'MB', 'GB', 'TB', 'PB'];
  const power = Math.min(units.length - 1, Math.floor(Math.log10(Math.max(n, 1)) / 3));
  return `${(n / 1000 ** power).toFixed(power ? 1 : 0)} ${units[power]}`;
}

export function duration(seconds) {
  const [size, unit] = [
    [86400, 'd'],
    [3600, 'h'],
    [60, 'min'],
  ].find(([s]) => seconds >= s) ?? [1, 's'];
  return `${Math.floor(seconds / size)} ${unit}`;
}

export const ttl = (minutes) => (minutes && minutes % 60 === 0 ? `${minutes / 60} h` : `${minutes} min`);

/** The form that the API takes everywhere: "[7]10.0.0.0/8". */
export const eidText = ({ eid, instance }) => (instance && !eid.startsWith('[') ? `[${instance}]${eid}` : eid);

// Ages are by the server's clock, since the browser's may be wrong.
let clockOffset = 0;
export const setServerTime = (time) => {
  clockOffset = new Date(time) - Date.now();
};

export const serverNow = () => Date.now() + clockOffset;

function relative(time) {
  const age = (serverNow() - new Date(time)) / 1000;
  if (Math.abs(age) < 2) return 'just now';
  return age > 0 ? `${duration(age)} ago` : `in ${duration(-age)}`;
}

export const exact = (time) => `${new Date(time).toISOString().slice(0, 19).replace('T', ' ')} UTC`;
export const when = (time) =>
  time ? h('time', { datetime: time, title: exact(time) }, relative(time)) : h('span.muted', 'never');

setInterval(() => {
  for (const element of document.querySelectorAll('time')) element.firstChild.data = relative(element.dateTime);
}, 1000);
