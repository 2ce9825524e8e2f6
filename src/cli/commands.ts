import type { CommandFlags } from "../config/flags.ts";
import type { Run } from "./command.ts";

export interface Command {
  /** Lines for `--help`: how it is typed, and what it does. */
  usage: [string, string][];
  flags?: CommandFlags;
  /** Whether more words may follow its name. */
  takesWords?: true;
  /** Loaded on demand, so that a server carries no other command's code. */
  load(): Promise<{ run: Run }>;
}

function serviceCommand(name: "start" | "stop" | "status" | "remove", help: string): Command {
  return { usage: [[name, help]], load: async () => ({ run: (await import("./service/control.ts"))[name] }) };
}

export const COMMANDS: Record<string, Command> = {
  serve: {
    usage: [["[serve]", "Run the server"]],
    load: () => import("./serve.ts"),
  },
  check: {
    usage: [
      ["check [--probe]", "Validate and print the settings; --probe also pings each node"],
      ["check --probe --test-alert", "The same, and post a test message to --alert"],
    ],
    flags: { probe: { takesValue: false }, "test-alert": { takesValue: false } },
    load: () => import("./check.ts"),
  },
  verify: {
    usage: [
      ["verify [FILE…] [--service NAME]", "Ask every mirror for these files, or for all in the feed"],
      ["verify … [--wait TIME] [--json]", "Keep asking until all is well; print JSON"],
    ],
    flags: { service: { takesValue: true }, wait: { takesValue: true }, json: { takesValue: false } },
    takesWords: true,
    load: () => import("./verify/verify.ts"),
  },
  nodes: {
    usage: [
      ["nodes [list]", "Show the running server's nodes, through its admin API"],
      ["nodes drain|resume NODE…", "Take a node out of service, or put it back"],
    ],
    takesWords: true,
    load: () => import("./client/nodes.ts"),
  },
  queue: {
    usage: [
      ["queue [list] | dead | show ID", "Show the backlogs, the dead letters, or one entry"],
      ["queue withdraw ID", "Take a waiting entry out of proxy mode's queue"],
      ["queue replay|delete ID|all", "Queue dead letters again, or delete them"],
      ["queue delete all --status N", "Delete the dead letters that got this status"],
      ["queue skip|discard CONSUMER", "Move a stuck head to the dead letters, or empty a backlog"],
    ],
    flags: { status: { takesValue: true } },
    takesWords: true,
    load: () => import("./client/queue.ts"),
  },
  explain: {
    usage: [["explain URL [--from IP]", "Show where the running server would send a request, and why"]],
    flags: { from: { takesValue: true } },
    takesWords: true,
    load: () => import("./client/explain.ts"),
  },
  reload: {
    usage: [["reload", "Make the running server read its config file again, and show the outcome"]],
    load: () => import("./client/reload.ts"),
  },
  ping: {
    usage: [["ping", "Exit 0 if the server with these settings answers; a health check"]],
    load: () => import("./ping.ts"),
  },
  install: {
    usage: [["install [--print]", "Run as a systemd service with these options; --print only checks and shows"]],
    // The unit itself runs --copy-files.
    flags: { print: { takesValue: false }, "copy-files": { takesValue: false } },
    load: () => import("./service/install.ts"),
  },
  start: serviceCommand("start", "Start the service"),
  stop: serviceCommand("stop", "Stop the service"),
  status: serviceCommand("status", "Show whether the server runs and answers, and its problems"),
  remove: serviceCommand("remove", "Remove the service; its data and queue stay"),
  demo: {
    usage: [["demo [--port N] [--api-port N]", "Try it: three local mirrors and an archive, with Waypost in front"]],
    load: () => import("./demo/demo.ts"),
  },
};
