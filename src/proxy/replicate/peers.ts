import type { Reply } from "../../http/inbound.ts";
import type { Entry } from "../../queue/entry.ts";
import type { Standing } from "./replica-state.ts";

/** A node's answer to a write. A refusal is held back until it is known that no node accepts the write. */
export interface Answer {
  id: string;
  accepted: boolean;
  reply: Reply;
}

export type Notice = { standing: Standing } | { buried: string } | { queued: number };

export interface Listeners {
  onAnswer(answer: Answer): void;
  onNotice(notice: Notice): void;
}

/** Word between the instance that delivers a write and the rest. None of it is stored, or needed for safety. */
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
