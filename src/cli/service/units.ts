import { OperatorError } from "../../base/errors.ts";
import { printable } from "../../base/log.ts";
import { OPTIONS_FILE, OVERRIDES_FILE, STATE_FOLDER, STEP_VARIABLE, UNIT, USER } from "../../server/service-layout.ts";

export const HEADER = "# Written by waypost install, which overwrites it. For changes of your own: systemctl edit";

const FILES_UNIT = "waypost-files";
export const UNIT_NAMES = [UNIT, `${FILES_UNIT}.service`, `${FILES_UNIT}.timer`, `${FILES_UNIT}.path`];

export interface UnitPlan {
  program: string;
  dataFolder: string;
  /** The files that the service gets copies of. */
  watched: string[];
}

/** For a setting such as PathChanged=, whose value has no quoting and in which only % is special. */
function unquotedPath(path: string): string {
  if (/\p{Cc}|[\s\\]$/u.test(path)) {
    throw new OperatorError(`systemd cannot name the path "${printable(path)}"; give it a plainer name`);
  }
  return path.replaceAll("%", "%%");
}

function quotedPath(path: string): string {
  return `"${unquotedPath(path).replace(/["\\]/g, "\\$&")}"`;
}

function serviceUnit({ program, dataFolder, watched }: UnitPlan): string {
  return `[Unit]
Description=Waypost
Wants=network-online.target ${FILES_UNIT}.timer${watched.length > 0 ? ` ${FILES_UNIT}.path` : ""}
After=network-online.target
StartLimitIntervalSec=0

[Service]
Type=exec
User=${USER}
Group=${USER}
EnvironmentFile=${OPTIONS_FILE}
EnvironmentFile=-${OVERRIDES_FILE}
# As root, copies the files that the options name. If that fails, the last good copies serve.
ExecStartPre=-+/usr/bin/env ${STEP_VARIABLE}=start ${program} install --copy-files
ExecStart=${program} serve
# Copies them again, and fails if they could not be put in force.
ExecReload=+/usr/bin/env ${STEP_VARIABLE}=reload ${program} install --copy-files
ExecReload=/bin/sh -c "kill -HUP $MAINPID"
Restart=always
RestartSec=2
TimeoutStopSec=45
LimitNOFILE=131072
StateDirectory=waypost
StateDirectoryMode=0700
WorkingDirectory=${STATE_FOLDER}
${dataFolder === STATE_FOLDER ? "" : `ReadWritePaths=${quotedPath(dataFolder)}\n`}UMask=0077

AmbientCapabilities=CAP_NET_BIND_SERVICE
CapabilityBoundingSet=CAP_NET_BIND_SERVICE
NoNewPrivileges=yes
ProtectSystem=strict
ProtectHome=yes
PrivateTmp=yes
PrivateDevices=yes
ProtectClock=yes
ProtectControlGroups=yes
ProtectHostname=yes
ProtectKernelLogs=yes
ProtectKernelModules=yes
ProtectKernelTunables=yes
ProtectProc=invisible
RemoveIPC=yes
LockPersonality=yes
RestrictNamespaces=yes
RestrictRealtime=yes
RestrictSUIDSGID=yes
# Name lookups use local and netlink sockets.
RestrictAddressFamilies=AF_INET AF_INET6 AF_UNIX AF_NETLINK
# There is no MemoryDenyWriteExecute, since the JIT compiler needs such memory.
SystemCallArchitectures=native
SystemCallFilter=@system-service
SystemCallErrorNumber=EPERM

[Install]
WantedBy=multi-user.target
`;
}

/** The text of each unit, by name. The three small ones keep the service's copies fresh. */
export function unitsOf(plan: UnitPlan): Map<string, string> {
  const helper = (description: string, rest: string): string => `[Unit]\nDescription=${description}\n${rest}\n`;
  const units = new Map([
    [UNIT, serviceUnit(plan)],
    [
      `${FILES_UNIT}.service`,
      helper(
        "Copy Waypost's config file, certificate and key",
        `StartLimitIntervalSec=0\n\n[Service]\nType=oneshot\nExecStart=${plan.program} install --copy-files`,
      ),
    ],
    // certbot renews by swapping a symlink, which a path unit misses; the timer catches that.
    [`${FILES_UNIT}.timer`, helper("Copy Waypost's files every hour", `PartOf=${UNIT}\n\n[Timer]\nOnCalendar=hourly`)],
  ]);
  if (plan.watched.length > 0) {
    const watches = plan.watched.map((path) => `PathChanged=${unquotedPath(path)}`).join("\n");
    units.set(`${FILES_UNIT}.path`, helper("Watch Waypost's files", `PartOf=${UNIT}\n\n[Path]\n${watches}`));
  }
  return new Map([...units].map(([name, text]) => [name, `${HEADER} ${name}\n${text}`]));
}
