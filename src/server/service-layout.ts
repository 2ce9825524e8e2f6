// Where the service lives. Installed servers depend on these names.

export const USER = "waypost";
export const UNIT = "waypost.service";
export const UNIT_FOLDER = "/etc/systemd/system";
export const STATE_FOLDER = "/var/lib/waypost";
export const PROGRAM = "/usr/local/bin/waypost";
/** Used when PROGRAM is a link, which belongs to a package manager. */
export const PRIVATE_PROGRAM = "/usr/local/lib/waypost/waypost";

export const SETTINGS_FOLDER = "/etc/waypost";
/** The options that `install` was given. The operator may edit it. */
export const OPTIONS_FILE = `${SETTINGS_FOLDER}/waypost.env`;
/** A config file that tells commands such as `nodes` where the service listens. */
export const ADMIN_FILE = `${SETTINGS_FOLDER}/admin.yml`;
/** The options that the running process started with, and that a reload cannot change. */
export const STARTED_FILE = `${SETTINGS_FOLDER}/started.json`;
export const TOKEN_FILE = `${SETTINGS_FOLDER}/api-token`;
export const COPIES_FOLDER = `${SETTINGS_FOLDER}/copies`;
/** Variables that point the service at the copies, and give it a data folder and an admin port. */
export const OVERRIDES_FILE = `${COPIES_FOLDER}/overrides.env`;

/** In OPTIONS_FILE: the folder at which relative paths in the config file start. */
export const BASE_VARIABLE = "INSTALLED_FROM";
/** In OPTIONS_FILE: the runtime's own variable for more roots to trust. */
export const ROOTS_VARIABLE = "NODE_EXTRA_CA_CERTS";
/** In OVERRIDES_FILE: the config file of which the service reads a copy. */
export const ORIGINAL_VARIABLE = "CONF_COPIED_FROM";
/** In the unit: whether `install --copy-files` runs for a start or for a reload. */
export const STEP_VARIABLE = "UNIT_STEP";

export const GENERATED = "Written by Waypost; edits are lost.";
