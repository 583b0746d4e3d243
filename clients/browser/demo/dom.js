/** An element whose string children are text, never markup. */
export function element(tag, properties, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

export function say(panel, text, { error = false } = {}) {
  const status = panel.querySelector(".status");
  status.textContent = text;
  status.classList.toggle("error", error);
}

/** Wrap `task(signal)` so that each call aborts the one before, and a failure shows in the panel. */
export function latestOnly(panel, task) {
  let running = null;
  return async () => {
    running?.abort();
    const { signal } = (running = new AbortController());
    try {
      await task(signal);
    } catch (error) {
      if (!signal.aborted) say(panel, error.message, { error: true });
    }
  };
}
