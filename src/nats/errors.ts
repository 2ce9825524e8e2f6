import { Unavailable } from "../base/errors.ts";

/** A write went out, and NATS never said whether it stored it. */
export class Unconfirmed extends Unavailable {
  constructor() {
    super("NATS did not confirm the request in time; it may have been stored, and is then delivered");
  }
}
