import type { Networks } from "../http/address.ts";
import { clientAddress, forwardedSecure, peerOf } from "../http/forwarded.ts";
import type { Connection } from "../http/listener.ts";
import type { Coordinates, Geography, Place } from "./geoip.ts";

/** What selection may know of whoever asks. Each trait may be costly to find out, so read it only when it matters. */
export interface ClientTraits {
  /** Canonical; empty when unknown. */
  readonly address: string;
  /** It came by HTTPS. */
  readonly secure: boolean;
  readonly place: Place | undefined;
  /** From a city database. */
  readonly coordinates: Coordinates | undefined;
  readonly sendsRange: boolean;
  readonly isApt: boolean;
}

/** A client that no rule treats specially. */
export const ANYONE: ClientTraits = {
  address: "",
  secure: false,
  place: undefined,
  coordinates: undefined,
  sendsRange: false,
  isApt: false,
};

/** The client behind a request. Reading an address or a header is costly, so nothing is read until it is asked for. */
export class Client implements ClientTraits {
  private knownPeer: string | undefined;
  private knownAddress: string | undefined;
  private knownPlace: Place | undefined;
  private knownRange: string | undefined;

  constructor(
    readonly request: Request,
    private readonly connection: Connection,
    private readonly trusted: Networks,
    private readonly geography: Geography | undefined,
  ) {}

  get address(): string {
    this.knownAddress ??= clientAddress(this.peer(), (name) => this.request.headers.get(name), this.trusted);
    return this.knownAddress;
  }

  get place(): Place | undefined {
    this.knownPlace ??= this.geography?.locate(this.address);
    return this.knownPlace;
  }

  get coordinates(): Coordinates | undefined {
    return this.geography?.coordinatesOf(this.address);
  }

  get secure(): boolean {
    const proto = this.request.headers.get("x-forwarded-proto");
    return proto && this.trusted.has(this.peer()) ? forwardedSecure(proto) : this.connection.secure;
  }

  get sendsRange(): boolean {
    return this.range !== "";
  }

  /** Empty when it asks for the whole file. */
  get range(): string {
    this.knownRange ??= this.request.headers.get("range") ?? "";
    return this.knownRange;
  }

  get isApt(): boolean {
    return this.request.headers.get("user-agent")?.includes("APT-") === true;
  }

  /** Call it before any `await`: once the client hangs up, its address is gone. */
  keepAddress(): void {
    this.peer();
  }

  private peer(): string {
    this.knownPeer ??= peerOf(this.request, this.connection);
    return this.knownPeer;
  }
}
