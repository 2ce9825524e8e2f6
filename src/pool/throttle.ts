/** A pass takes about a microsecond for each node, so passes at this pace take a twentieth of a core. */
const NODES_PER_MS = 50;

/** The least time between two passes over so many nodes; 0 for a service of the usual size. */
export function pauseBetweenPasses(nodes: number): number {
  return Math.floor(nodes / NODES_PER_MS);
}

/**
 * For work that looks at every node whenever one changes. Nodes change in bursts, as at start-up, and a pass for each
 * would take quadratic time. The first pass runs at once, and those asked for during the pause after it become one.
 */
export class Throttle {
  private pause: ReturnType<typeof setTimeout> | undefined;
  private isDue = false;

  constructor(
    private readonly countNodes: () => number,
    private readonly pass: () => void,
  ) {}

  request(): void {
    this.isDue = this.pause !== undefined;
    if (this.isDue) return;
    const ms = pauseBetweenPasses(this.countNodes());
    if (ms > 0) this.pause = setTimeout(() => this.endPause(), ms).unref();
    this.pass();
  }

  private endPause(): void {
    this.pause = undefined;
    if (this.isDue) this.request();
  }
}
