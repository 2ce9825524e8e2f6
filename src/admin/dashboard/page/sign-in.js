import { setToken } from "./api.js";
import { refresh } from "./connection.js";
import { html, useLayoutEffect, useRef, useState } from "./ui.js";
import { Fault, Field, Form } from "./widgets.js";

/** @param {{ refusals: number }} props */
export function SignIn({ refusals }) {
  const [malformed, setMalformed] = useState(0);
  const wrong = refusals + malformed;
  const gate = useRef(/** @type {HTMLElement | null} */ (null));
  useLayoutEffect(() => gate.current?.querySelector("input")?.focus(), [wrong]);

  /** @param {Record<string, string>} values */
  function submit({ token = "" }) {
    // No token has other characters, and a header could not carry them.
    if (!/^[!-~]+$/.test(token.trim())) return setMalformed(malformed + 1);
    setToken(token.trim());
    refresh();
  }

  // The key empties the form after each wrong token.
  return html`<div id="gate" ref=${gate}>
    <${Form} key=${wrong} class="card" onValues=${submit}>
      <h2>Sign in</h2>
      <p>Enter the value of <code>--api-token</code>. It is kept until this tab is closed.</p>
      <${Field} label="Token" name="token" type="password" required autocomplete="current-password" />
      ${wrong > 0 && html`<${Fault} error="That token is wrong." />`}
      <button class="primary">Sign in</button>
    <//>
  </div>`;
}
