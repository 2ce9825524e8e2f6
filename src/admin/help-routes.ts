import { NODE_FIELDS, type NodeField } from "../config/node-fields.ts";
import { fileKeyOf } from "../config/options/index.ts";
import type { AdminRouter } from "./envelope.ts";

function keysOf(type: NodeField["api"]): string {
  return NODE_FIELDS.flatMap(([name, { api }]) => (api === type ? [fileKeyOf(name)] : [])).join(", ");
}

const GET = `GET /nodes                 every node, in priority order
GET /nodes/:host           the nodes on a host
GET /nodes/:host/:port     the nodes at an address
  ?service=NAME and ?server=URL narrow the choice; ?pretty=true indents any answer.
`;

const SET = `PUT /nodes/:host/:port     merges the body into a node, or adds it; a new host or port renames it
PUT /nodes                 the same for an array of nodes, each with host and port: all or nothing
  Fields: ${keysOf("number")} (numbers); ${keysOf("switch")} (true or false);
  service, server, ${keysOf("text")} (text); ${keysOf("list")} (lists);
  ${keysOf("numbers")} (a list of two numbers).
  Example: curl -X PUT -d '{"maintenance":true}' .../nodes/a.example/443
`;

const DELETE = `DELETE /nodes              removes every node, and discards their queues
DELETE /nodes/:host        the same for the nodes on a host
DELETE /nodes/:host/:port  the same for the nodes at an address
`;

const NODES = [GET, SET, DELETE].join("\n");

export function addHelpRoutes(admin: AdminRouter): void {
  const pages = { "/nodes": NODES, "/nodes/get": GET, "/nodes/set": SET, "/nodes/delete": DELETE };
  for (const [path, text] of Object.entries(pages)) admin.get(`/list${path}`, (c) => c.text(text));
  admin.get("/list", (c) => {
    const routes = admin.routes
      .filter(({ method }) => method !== "ALL")
      .map(({ method, path }) => `${method.padEnd(6)} ${path}`);
    return c.text(
      `Routes of Waypost's admin API. /list/nodes explains the node routes.\n\n${[...new Set(routes)].join("\n")}\n`,
    );
  });
}
