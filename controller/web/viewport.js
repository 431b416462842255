// Zooms and pans the map. Zooming in spreads the nodes and leaves their size alone.

import { byId } from "./dom.js";

const MARGIN = 10;
const MOST_ZOOM = 12;
const DRAG_PX = 4;

export class Viewport {
  /** `redraw` is called when `spread` has changed. */
  constructor(frame, layer, redraw) {
    Object.assign(this, {
      frame,
      layer,
      redraw,
      size: { width: 1, height: 1 },
      scale: 1,
      x: 0,
      y: 0,
    });
    byId("zoom-in").addEventListener("click", () => this.zoom(1.5));
    byId("zoom-out").addEventListener("click", () => this.zoom(1 / 1.5));
    byId("zoom-fit").addEventListener("click", () => this.fit(this.size));
    frame.addEventListener("wheel", (event) => this.#wheel(event), { passive: false });
    frame.addEventListener("pointerdown", (event) => this.#drag(event));
  }

  get spread() {
    return Math.max(this.scale, 1);
  }

  get room() {
    return {
      width: this.frame.clientWidth - 2 * MARGIN,
      height: this.frame.clientHeight - 2 * MARGIN,
    };
  }

  fit(size) {
    const { width, height } = this.room;
    this.size = size;
    this.scale = this.least = Math.min(width / size.width, height / size.height, 1);
    this.x = MARGIN + (width - size.width * this.scale) / 2;
    this.y = MARGIN + (height - size.height * this.scale) / 2;
    this.#place();
    this.redraw();
  }

  zoom(factor, x = this.frame.clientWidth / 2, y = this.frame.clientHeight / 2) {
    const scale = Math.min(this.scale * factor, MOST_ZOOM);
    if (!(scale > this.least)) return this.fit(this.size);
    this.x = x - ((x - this.x) * scale) / this.scale;
    this.y = y - ((y - this.y) * scale) / this.scale;
    this.scale = scale;
    this.#place();
    this.redraw();
  }

  /** Pan to an element that is out of sight. */
  reveal(element) {
    const [box, frame] = [element, this.frame].map((each) => each.getBoundingClientRect());
    const [x, y] = [box.x + box.width / 2 - frame.x, box.y + box.height / 2 - frame.y];
    if (x < 0 || x > frame.width) this.x += frame.width / 2 - x;
    if (y < 0 || y > frame.height) this.y += frame.height / 2 - y;
    this.#place();
  }

  #place() {
    this.layer.setAttribute(
      "transform",
      `translate(${this.x} ${this.y}) scale(${Math.min(this.scale, 1)})`,
    );
  }

  #wheel(event) {
    // Where the page itself scrolls, the wheel is the page's.
    if (!event.ctrlKey && document.documentElement.scrollHeight > innerHeight) return;
    event.preventDefault();
    const { x, y } = this.frame.getBoundingClientRect();
    this.zoom(Math.exp(-event.deltaY / 400), event.clientX - x, event.clientY - y);
  }

  #drag(start) {
    if (start.button !== 0) return;
    const drag = new AbortController();
    const from = { x: this.x, y: this.y };
    this.dragged = false;
    addEventListener(
      "pointermove",
      (event) => {
        const [dx, dy] = [event.clientX - start.clientX, event.clientY - start.clientY];
        this.dragged ||= Math.hypot(dx, dy) > DRAG_PX;
        if (!this.dragged) return;
        [this.x, this.y] = [from.x + dx, from.y + dy];
        this.#place();
      },
      { signal: drag.signal },
    );
    for (const end of ["pointerup", "pointercancel"]) {
      addEventListener(end, () => drag.abort(), { signal: drag.signal });
    }
  }
}
