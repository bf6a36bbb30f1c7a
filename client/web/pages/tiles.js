/** Lays tiles out so that their pictures are as large as a box allows. */

const USUAL_SHAPE = 16 / 9;

/**
 * Sets `--columns` and `--rows` on the box, now and whenever its size or its tiles change.
 * @param {HTMLElement} box
 */
export function fillWithTiles(box) {
  function arrange() {
    const count = box.children.length || 1;
    const first = /** @type {HTMLElement | null} */ (box.querySelector("sparsecast-player"));
    const shape = Number(first?.style.getPropertyValue("--shape")) || USUAL_SHAPE;
    const pictureWidth = (/** @type {number} */ columns) =>
      Math.min(box.clientWidth / columns, shape * box.clientHeight / Math.ceil(count / columns));
    let best = 1;
    for (let columns = 2; columns <= count; columns++) {
      if (pictureWidth(columns) > pictureWidth(best)) best = columns;
    }
    box.style.setProperty("--columns", `${best}`);
    box.style.setProperty("--rows", `${Math.ceil(count / best)}`);
  }
  new ResizeObserver(arrange).observe(box);
  new MutationObserver(arrange).observe(box, { childList: true });
  box.addEventListener("state", arrange, true);
  arrange();
}
