import { finishWithin, pause } from "../../base/time.ts";
import { discard } from "../../http/body.ts";
import { type Exchange, UpstreamFailure, type UpstreamResponse } from "../../http/upstream.ts";
import type { Node } from "../../pool/node.ts";
import type { Filter } from "../../pool/policy.ts";
import type { Pool } from "../../pool/pool.ts";
import { type Deps, pickLive, poolOf } from "../deps.ts";
import type { ProxyRequest } from "../proxy-request.ts";
import { mayMoveOn } from "../retry-rules.ts";

export interface Forwarded {
  /** The last answer, and the node that gave it. Its body is the caller's to use or discard. */
  answer?: { response: UpstreamResponse; node: Node };
  failure?: UpstreamFailure;
  /** No node took the request, and sending it again is allowed: it may be queued. */
  unserved: boolean;
  /** It was not sent again, because that would have undone a later write. */
  overtaken?: boolean;
}

const SMALL_BODY_BYTES = 64 * 1024;
const SMALL_BODY_WAIT_MS = 10;

/** Tries nodes in turn, as the delivery rules allow. `pick` must use the `deps` that it is given, for `--sticky`. */
export async function forward(
  request: ProxyRequest,
  deps: Deps,
  pick: (deps: Deps, pool: Pool, untried: Filter) => Node | undefined = pickLive,
): Promise<Forwarded> {
  const { inbound, body } = request;
  const { sender } = deps;
  const { retryGap } = deps.live.current;
  const pool = poolOf(deps);
  // A small body is usually right behind its headers, and then leaves in the same write.
  if (body && (inbound.body?.length ?? Number.POSITIVE_INFINITY) <= SMALL_BODY_BYTES) {
    await finishWithin(SMALL_BODY_WAIT_MS, body.collect());
  }
  const outcome: Forwarded = { unserved: true };
  let exchange: Exchange | undefined;
  inbound.onClose(() => exchange?.abort());
  const mayGoOn = (): boolean => {
    if (inbound.closed || body?.isReplayable === false) return false;
    if (exchange && request.write?.isOvertaken) outcome.overtaken = true;
    return !outcome.overtaken;
  };

  const chooser = pool.options.sticky ? { ...deps, policy: deps.policy.stickyFor(request.clientHash) } : deps;
  const tried: Node[] = [];
  const untried: Filter = (node) => !tried.includes(node);
  for (let node = pick(chooser, pool, untried); node; node = pick(chooser, pool, untried)) {
    tried.push(node);
    if (exchange && retryGap > 0) await pause(retryGap);
    if (!mayGoOn()) break;
    exchange = sender.send(pool, node, request, body?.open(request.repeatable));
    let result = await exchange.result;
    if (result instanceof UpstreamFailure && result.kind === "stale" && request.repeatable && mayGoOn()) {
      exchange = sender.send(pool, node, request, body?.open(), true);
      result = await exchange.result;
    }
    outcome.unserved = mayMoveOn(result, request.repeatable);
    if (outcome.answer && !(result instanceof UpstreamFailure)) discard(outcome.answer.response.body);
    if (!(result instanceof UpstreamFailure)) outcome.answer = { response: result, node };
    // Of several failures, report one after which the request may have arrived: the client must know that.
    else if (!outcome.failure?.maybeSent) outcome.failure = result;
    if (!outcome.unserved) break;
  }
  return outcome;
}
