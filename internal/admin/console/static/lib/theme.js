// The system's light or dark setting, unless the switch says otherwise.
import { h } from './dom.js';

const themes = ['system', 'light', 'dark'];
const root = document.documentElement;

// A browser may forbid storage. The choice then lasts until the page is closed.
function stored(use) {
  try {
    return use(localStorage);
  } catch {
    return null;
  }
}

root.dataset.theme = stored((storage) => storage.getItem('theme')) ?? 'system';

export function themeSwitch() {
  const label = () => `Theme: ${root.dataset.theme}`;
  const onclick = ({ target }) => {
    root.dataset.theme = themes[(themes.indexOf(root.dataset.theme) + 1) % themes.length];
    stored((storage) => storage.setItem('theme', root.dataset.theme));
    target.textContent = label();
  };
  return h('button.quiet', { type: 'button', onclick }, label());
}
