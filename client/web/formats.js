/** What differs between the format's versions. It mirrors sparsecast_kernels/formats.py. */

export const NEWEST = { kinds: 5, contexts: 1865, filterTaps: 900 };

/** @type {Record<number, {kinds: number, contexts: number, filterTaps: number} | undefined>} */
export const FORMATS = {
  1: { kinds: 5, contexts: 1855, filterTaps: 0 },
  2: NEWEST,
};
