/** A fault that the operator can mend. Its message names the cause and the fix, and is shown without a stack trace. */
export class OperatorError extends Error {}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

export function codeOf(error: unknown): string {
  return error instanceof Error && "code" in error ? String(error.code) : "";
}

const FILE_FAULTS: Record<string, string> = {
  ENOENT: "it does not exist",
  EACCES: "permission denied",
  EPERM: "permission denied",
  EISDIR: "it is a folder",
  ENOTDIR: "part of the path is not a folder",
  EEXIST: "a file is in the way",
  EROFS: "the file system is read-only",
  ENOSPC: "the disk is full",
};

export function describeFileError(error: unknown): string {
  return FILE_FAULTS[codeOf(error)] ?? messageOf(error);
}

/** Something cannot be stored or read just now: the queue or the disk is full, or NATS cannot be reached. */
export class Unavailable extends OperatorError {}
