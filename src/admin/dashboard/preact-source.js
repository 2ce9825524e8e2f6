// Not TypeScript, because any import of Preact there would add the DOM's types to the whole server's.
import preactText from "preact" with { type: "text" };
import hooksText from "preact/hooks" with { type: "text" };

/**
 * A browser finds "preact" only through an import map, which is an inline script and so against the page's
 * Content-Security-Policy. Source maps are not served.
 */
function forBrowser(module) {
  return module.replace(/from\s*"preact"/g, 'from"./preact.js"').replace(/^\/\/# sourceMappingURL=.*/m, "");
}

export const preact = forBrowser(preactText);
export const preactHooks = forBrowser(hooksText);
