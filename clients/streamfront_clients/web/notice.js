// The one place where the page says that something is wrong.

const notice = document.querySelector("#notice");
const form = document.querySelector("#token-form");
let shown = null;

/** Text, in which whatever stands between backticks is set as code. */
function withCode(text) {
  const code = (textContent) => Object.assign(document.createElement("code"), { textContent });
  return text.split("`").map((part, i) => (i % 2 ? code(part) : part));
}

export function showNotice({ message, remedy = "Reload the page to try again.", needsToken = false }) {
  if (shown === message + remedy) return; // or every retry would scroll the page, and be read out again
  shown = message + remedy;
  document.querySelector("#notice-message").textContent = message;
  document.querySelector("#notice-remedy").replaceChildren(...withCode(remedy));
  notice.hidden = false;
  form.hidden = !needsToken;
  notice.scrollIntoView({ block: "nearest" });
  if (needsToken) form.token.select();
}

/** Hide the notice; given a problem, only if it is that one's. */
export function hideNotice(problem) {
  if (problem && shown !== problem.message + problem.remedy) return;
  notice.hidden = true;
  shown = null;
}

// It stays `shown`, so that the next retry does not bring it back.
document.querySelector("#dismiss").addEventListener("click", () => (notice.hidden = true));
