/** The shape of a dictionary in each version of the format, as in sparsecast_kernels/formats.py. */

export const NEWEST_VERSION = 3;
export const NEWEST = { kinds: 6, contexts: 2806, filterTaps: 900 };

/** @type {Record<number, typeof NEWEST | undefined>} */
export const FORMATS = {
  1: { kinds: 5, contexts: 1855, filterTaps: 0 },
  2: { kinds: 5, contexts: 1865, filterTaps: 900 },
  [NEWEST_VERSION]: NEWEST,
};
