/** What differs between the format's versions. It mirrors sparsecast_kernels/formats.py. */

/** @type {Record<number, {kinds: number, contexts: number} | undefined>} */
export const FORMATS = {
  1: { kinds: 5, contexts: 1855 },
};
