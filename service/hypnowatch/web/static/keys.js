// A view's keys. They work wherever the focus is, except while text is being typed.

const TYPING = 'textarea, input:not([type="checkbox"])';

/** `actions` holds a function for each key, with letters in lower case. It listens until `signal` is aborted. */
export function listenToKeys(actions, signal) {
  const onKey = (event) => {
    if (event.target.matches(TYPING) || event.altKey) return;
    const key = event.key.length === 1 ? event.key.toLowerCase() : event.key;
    const name = event.ctrlKey || event.metaKey ? `Control+${key}` : key;
    if (!Object.hasOwn(actions, name)) return;
    event.preventDefault(); // or a list that has the focus would act on the key as well
    actions[name](event);
  };
  addEventListener("keydown", onKey, { signal });
}
