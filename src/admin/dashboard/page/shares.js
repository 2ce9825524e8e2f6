/** @import { Node, Overview, Service } from "../shapes.ts" */
/** @typedef {{ at: number, requests: Map<string, number> }} Mark */

const SHORTEST_PERIOD = 2 * 60_000;
const FEWEST_REQUESTS = 200;

/**
 * @param {Node} node
 * @param {Mark} mark
 */
function requestsSince({ server, requests }, mark) {
  return Math.max(0, requests - (mark.requests.get(server) ?? 0));
}

/**
 * @param {Service} service
 * @param {Mark} mark
 */
function totalSince({ nodes }, mark) {
  return nodes.reduce((sum, node) => sum + requestsSince(node, mark), 0);
}

/**
 * Each node's actual share. It is counted from a mark that moves up now and then, and at once when the configured
 * shares change: older requests were shared out by other rules.
 */
export class Shares {
  /** @type {Map<string, { plan: string, from: Mark, next: Mark }>} */
  #periods = new Map();
  #run = "";

  /** @param {Overview} overview */
  add({ services, now, started_at }) {
    const known = started_at === this.#run ? this.#periods : undefined;
    this.#run = started_at;
    this.#periods = new Map();
    for (const service of services) {
      const plan = service.nodes.map(({ server, share }) => `${server} ${share}`).join();
      const here = {
        at: Date.parse(now),
        requests: new Map(service.nodes.map((node) => [node.server, node.requests])),
      };
      const start = { at: Date.parse(started_at), requests: new Map() };
      let period = known?.get(service.name) ?? { plan, from: start, next: here };
      if (period.plan !== plan) period = { plan, from: here, next: here };
      else if (here.at - period.next.at >= SHORTEST_PERIOD && totalSince(service, period.next) >= FEWEST_REQUESTS)
        period = { plan, from: period.next, next: here };
      this.#periods.set(service.name, period);
    }
  }

  /** @param {Service} service */
  in(service) {
    const from = this.#periods.get(service.name)?.from ?? { at: 0, requests: new Map() };
    const total = totalSince(service, from);
    /** @param {Node} node */
    const of = (node) => (total > 0 ? requestsSince(node, from) / total : undefined);
    return { since: from.at, total, of };
  }
}
