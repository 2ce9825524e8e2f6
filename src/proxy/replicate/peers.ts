import type { Reply } from "../../http/inbound.ts";
import type { Entry } from "../../queue/entry.ts";
import type { Located } from "./divergences.ts";
import type { ReplicaState } from "./replica-state.ts";

/** A node's answer to a write. Unless `accepted`, it is held back for a better one: a 3xx or worse, or a diverged node's. */
export interface Answer {
  id: string;
  accepted: boolean;
  isFromDiverged?: boolean | undefined;
  reply: Reply;
}

/** The keys go over NATS, so they never change. */
export type Notice =
  | { standing: ReplicaState }
  /** The id of a write that no node answers with 2xx, whose client can now have the best of the other answers. */
  | { buried: string }
  /** The `seq` of a write whose client was told "queued". */
  | { queued: number }
  /** The `seq` of a write that has its first stored answer, for the nodes that wait on it. */
  | { answered: number }
  | { located: Located };

export interface Listeners {
  onAnswer(answer: Answer): void;
  onNotice(notice: Notice): void;
  onRefuse(id: string): boolean;
}

/** Messages from the instance that delivers a write to the others. They are not stored, and losing one loses no write. */
export interface Peers {
  /** What this instance puts in an entry's `replyTo`. */
  readonly self: string;
  listen(listeners: Listeners): void;
  /** To every instance; this one hears it at once. */
  announce(notice: Notice): void;
  /** To the instance where the entry's client waits. Takes over the reply's body. */
  answer(entry: Entry, answer: Answer): void;
  /** True when the entry's client still waits, and will now get a refusal unless some node accepts the write. */
  refuse(entry: Entry): Promise<boolean>;
}

/** For an instance that is on its own. */
export class NoPeers implements Peers {
  readonly self = "self";
  private listeners: Listeners | undefined;

  listen(listeners: Listeners): void {
    this.listeners = listeners;
  }

  announce(notice: Notice): void {
    this.listeners?.onNotice(notice);
  }

  answer(_entry: Entry, answer: Answer): void {
    this.listeners?.onAnswer(answer);
  }

  async refuse({ id }: Entry): Promise<boolean> {
    return this.listeners?.onRefuse(id) ?? false;
  }
}
