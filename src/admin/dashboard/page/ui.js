import htm from "./htm.js";
import { h } from "./preact.js";

export * from "./preact.js";
export * from "./preact-hooks.js";

/**
 * Markup, in which a value is always text. The type checker does not match a template's attributes to a component's
 * props, so a component that takes the server's data is made with `h(Component, props)`, which it does check.
 */
export const html = htm.bind(h);
