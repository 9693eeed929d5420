// The server's token, from the address's `#token=` or from the visitor. It lasts as long as the tab.

const KEY = "streamfront.token";

const form = document.querySelector("#token-form");
let token = "";
let retry = null;

/** Browsers that block cookies refuse storage too; the token then lasts until the page is left. */
function withStorage(use) {
  try {
    use(sessionStorage);
  } catch {}
}

export const currentToken = () => token;

function keepToken(value) {
  token = value.trim();
  withStorage((storage) => storage.setItem(KEY, token));
}

function takeFromAddress() {
  const given = new URLSearchParams(location.hash.slice(1).replaceAll("+", "%2B")).get("token");
  if (given === null) return;
  keepToken(given);
  history.replaceState(null, "", location.pathname + location.search);
  if (!form.hidden && !form.parentElement.hidden) retry?.();
}

/** Call this when a token has been asked for, and the visitor gives one in the form or in the address. */
export function onNewToken(callback) {
  retry = callback;
}

form.addEventListener("submit", (event) => {
  event.preventDefault();
  keepToken(form.token.value);
  retry?.();
});
withStorage((storage) => (token = storage.getItem(KEY) ?? ""));
takeFromAddress();
addEventListener("hashchange", takeFromAddress);
