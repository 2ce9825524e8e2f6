export const preact: string;
export const preactHooks: string;
