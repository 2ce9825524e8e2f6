import type { Reply } from "../../http/inbound.ts";
import type { Entry } from "../../queue/entry.ts";
import type { ReplicaState } from "./replica-state.ts";

/** A node's answer to a write. A refusal is held back until it is known that no node accepts the write. */
export interface Answer {
  id: string;
  accepted: boolean;
  reply: Reply;
}

/** The keys go over NATS: `standing` is a node's state, `buried` the id of a new dead letter, `queued` a `seq`. */
export type Notice = { standing: ReplicaState } | { buried: string } | { queued: number };

export interface Listeners {
  onAnswer(answer: Answer): void;
  onNotice(notice: Notice): void;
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
}
