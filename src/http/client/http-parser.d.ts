// The llhttp binding behind `node:http`, which Bun and Deno both expose. Only what is used here is declared.
declare module "node:_http_common" {
  export class HTTPParser {
    static readonly RESPONSE: number;
    static readonly kOnMessageBegin: number;
    static readonly kOnHeaders: number;
    static readonly kOnHeadersComplete: number;
    static readonly kOnBody: number;
    static readonly kOnMessageComplete: number;
    [callback: number]: unknown;
    initialize(type: number, resource: object, maxHeaderSize: number): void;
    /** The number of bytes taken. */
    execute(chunk: Uint8Array): number | Error;
    finish(): Error | undefined;
    close(): void;
  }
}
