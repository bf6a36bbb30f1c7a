/**
 * Finds the boxes, points, lines and polygons in a frame's data, under any spare axes. What it leaves out,
 * sparsecast/shapes.py warns of. tests/web/shapes.py holds both to the same cases.
 */

/** @typedef {import("../protocol/msgpack.js").Message} Message */
/** @typedef {[number, number]} Point */

/**
 * A `path` has null for each missing point. An item's later shapes get no caption.
 * @typedef {{path: (Point | null)[], item: Message, isFirst: boolean}} Shape
 * @typedef {(value: any[], isTop: boolean) => (Point | null)[][] | null} Reader
 */

const FAR = 2 * 8192; // pixels; beyond any picture's corners

/** @param {unknown} value */
export const isMapping = (value) =>
  Boolean(value) && typeof value === "object" && !Array.isArray(value);

/** @param {unknown} value */
const isRow = (value) =>
  Array.isArray(value) && value.length > 0 &&
  value.every((part) => !part || typeof part !== "object");

/**
 * @param {any} row
 * @returns {Point | null}
 */
function pointOf(row, at = 0) {
  const point = row?.slice(at, at + 2);
  return point?.length === 2 && point.every(Number.isFinite) ? point : null;
}

/**
 * Drops the axes of one that tensors give a score or an id.
 * @param {any} value
 * @returns {any}
 */
export const unwrapped = (value) =>
  Array.isArray(value) && value.length === 1 ? unwrapped(value[0]) : value;

/**
 * Returns whether the list is of points, of which some may be missing.
 * @param {any[]} rows
 * @param {number} maxColumns
 */
const arePoints = (rows, maxColumns) =>
  rows.some(Boolean) &&
  rows.every((row) => row === null || (isRow(row) && row.length > 1 && row.length <= maxColumns));

/** @param {(Point | null)[]} path */
const closed = (path) => [...path, path[0]];

/**
 * A line of cv2.HoughLines, from its distance to the origin and its normal's angle.
 * @param {number[]} row
 * @returns {Point[]}
 */
const polarLine = ([rho, theta]) =>
  [-FAR, FAR].map((along) => [
    rho * Math.cos(theta) - along * Math.sin(theta),
    rho * Math.sin(theta) + along * Math.cos(theta),
  ]);

/** @type {Reader} */
function readLines(value, isTop) {
  if (isRow(value)) {
    if (value.length === 4 || value.length === 5) return [[pointOf(value), pointOf(value, 2)]];
    if (value.length < 6 || value.length % 2) return [];
    return [closed(Array.from({ length: value.length / 2 }, (_, i) => pointOf(value, 2 * i)))];
  }
  // Rows of four are segments, unless they are all of one line: x, y, z and visibility.
  if (arePoints(value, isTop || value.length === 1 ? 3 : 4)) {
    return [value.map((row) => pointOf(row))];
  }
  if (!value.every((row) => Array.isArray(row) && row.length === 1)) return null;
  const rows = value.map(([row]) => row);
  if (!arePoints(rows, 3)) return null;
  const arePolar = isTop && rows.every((row) => row?.[1] >= 0 && row[1] < 3.1416);
  return arePolar ? rows.map(polarLine) : [closed(rows.map((row) => pointOf(row)))];
}

/** @type {Record<string, {key: string, read: Reader}>} */
const KINDS = {
  boxes: { key: "xyxy", read: (row) => isRow(row) ? [[pointOf(row), pointOf(row, 2)]] : null },
  points: { key: "xy", read: (row) => isRow(row) ? [[pointOf(row)]] : null },
  lines: { key: "points", read: readLines },
  polygons: { key: "points", read: (value) => readLines(value, false) },
};

/**
 * @param {Message} data
 * @param {"boxes" | "points" | "lines" | "polygons"} kind
 */
export function shapesIn(data, kind) {
  const { key, read } = KINDS[kind];
  /** @type {Shape[]} */
  const shapes = [];
  /**
   * @param {any} value
   * @param {Message} item
   * @param {boolean} isTop
   */
  function walk(value, item, isTop) {
    if (isMapping(value)) return walk(value[key], value, false);
    if (!Array.isArray(value)) return;
    const paths = read(value, isTop);
    if (!paths) value.forEach((part) => walk(part, item, false));
    for (const path of paths?.filter((path) => path.some(Boolean)) ?? []) {
      shapes.push({ path, item, isFirst: item !== shapes.at(-1)?.item });
    }
  }
  walk(data[kind], {}, true);
  return shapes;
}

/**
 * @param {Message} data
 * @returns {{item: Message, at: Point | null}[]}
 */
export const textsIn = (data) =>
  [data.text].flat(Infinity).map((value) => {
    const item = isMapping(value) ? value : { text: value };
    const row = unwrapped(item.xy);
    return { item, at: isRow(row) ? pointOf(row) : null };
  });
