/** Such as "1 node" and "1,000 nodes". */
export function counted(count: number, one: string, many = `${one}s`): string {
  // Intl would load its locale data, which costs a small server megabytes.
  return `${String(count).replace(/\B(?=(\d{3})+$)/g, ",")} ${count === 1 ? one : many}`;
}

/** The name that the operator gave a node, or else its URL without the scheme. */
export function nameOf({ name, server }: { name?: string | undefined; server: string }): string {
  return name || server.replace(/^https?:\/\//, "");
}
