/** The time that a page's players show, which is live or a moment that plays at some speed. */

/** @typedef {import("../player.js").SparsecastPlayer} SparsecastPlayer */
/** @typedef {import("./coverage.js").Coverage} Coverage */

const TICK_MS = 16;
const NEAR_LIVE = 0.4; // seconds; playback that comes so near is live again
const MAX_TICK = 1.5; // seconds; a hidden tab's timers are slow, and a sleeping machine's stop
const SAME_FRAME = 0.005; // seconds by which two cameras' frames of one moment may arrive apart

export class Playhead {
  /** @type {number | null} Unix time, or null while live. */
  time = null;
  speed = 1;
  isHeld = false;
  #players;
  #coverage;
  #onchange;
  #ticked = 0;
  #isStepping = false;
  /** @type {ReturnType<typeof setInterval> | undefined} */
  #timer;

  /**
   * @param {SparsecastPlayer[]} players
   * @param {Coverage} coverage
   * @param {() => void} onchange
   */
  constructor(players, coverage, onchange) {
    this.#players = players;
    this.#coverage = coverage;
    this.#onchange = onchange;
    for (const player of players) {
      player.addEventListener("pause", () => this.#setPaused(true));
      player.addEventListener("play", () => this.#setPaused(false));
    }
    players[0].addEventListener("picture", () => this.#followStep());
  }

  /** The moment in view. A live picture that is paused stays at its own. */
  get moment() {
    const [{ paused, arrived }] = this.#players;
    return this.time ?? (paused && arrived || this.#coverage.now);
  }

  /** @param {boolean} paused */
  #setPaused(paused) {
    for (const player of this.#players) {
      if (player.paused !== paused) player.paused = paused;
    }
  }

  /**
   * @param {boolean} isPlaying
   * @param {number} [first] The first of the players to tell.
   */
  #show(isPlaying, first = 0) {
    const time = this.moment + (first ? SAME_FRAME : 0);
    this.#players.forEach((player, index) => {
      const isKept = this.#coverage.isKept(index, time);
      if (index >= first) {
        player.showPast({ time, isPlaying, isKept, isHeard: isPlaying && this.speed === 1 });
      }
    });
    this.#onchange();
  }

  /** @param {number} time */
  #leaveLive(time) {
    this.time = time;
    this.#ticked = performance.now();
    this.#timer ??= setInterval(() => this.#tick(), TICK_MS);
  }

  /** @param {number} time */
  seek(time) {
    this.#isStepping = false;
    this.#leaveLive(time);
    this.#show(false);
  }

  /** @param {number} step 1 or -1 frame, of the first stream. */
  step(step) {
    const [first] = this.#players;
    first.paused = true;
    const time = this.time ?? first.arrived;
    if (time === null) return;
    this.#isStepping = true;
    this.#leaveLive(time);
    first.showPast({ time, step });
  }

  #followStep() {
    if (!this.#isStepping) return;
    this.time = this.#players[0].arrived;
    this.#show(false, 1);
  }

  goLive() {
    clearInterval(this.#timer);
    this.#timer = undefined;
    this.time = null;
    this.#isStepping = false;
    for (const player of this.#players) player.showLive();
    this.#onchange();
  }

  #tick() {
    const seconds = Math.min((performance.now() - this.#ticked) / 1000, MAX_TICK);
    this.#ticked = performance.now();
    if (this.time === null || this.isHeld || this.#players[0].paused) return;
    this.#isStepping = false;
    const time = this.#coverage.nextFrom(this.time + seconds * this.speed);
    if (time === null && !this.#coverage.isLive) return this.#setPaused(true);
    if (time === null || (this.speed > 1 && time > this.#coverage.now - NEAR_LIVE)) {
      return this.goLive();
    }
    this.time = time;
    this.#show(true);
  }
}
