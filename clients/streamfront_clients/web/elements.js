// What both views do with their elements.

export const element = (id) => document.getElementById(id);

export const on = (id, event, listener) => element(id).addEventListener(event, listener);

const isUsable = (control) => !control.disabled && !control.closest("[hidden]");
let focused = null;

/** When the focused control is hidden or disabled, the first usable one that its `data-next` names takes over. */
function passFocusOn() {
  if (!focused || isUsable(focused) || ![focused, document.body].includes(document.activeElement)) return;
  const names = focused.closest("[data-next]")?.dataset.next.split(" ") ?? [];
  [...names, "sample"].map(element).find(isUsable).focus({ preventScroll: true });
}

addEventListener("focusin", ({ target }) => (focused = target));
focused = document.querySelector(":focus");
new MutationObserver(passFocusOn).observe(document.body, { subtree: true, attributeFilter: ["hidden", "disabled"] });
