/** Turns Y, U and V into a bitmap on the GPU, with the very integers of the CPU's conversion. */

import { rgbWeights } from "../codec/colour.js";

// One triangle that covers the canvas.
const VERTEX_SHADER = `#version 300 es
void main() { gl_Position = vec4(gl_VertexID == 1 ? 3 : -1, gl_VertexID == 2 ? 3 : -1, 0, 1); }`;

const FRAGMENT_SHADER = `#version 300 es
precision highp float;
precision highp int;
uniform highp usampler2D planes[3];
uniform ivec3 weights[3];
uniform int black, height;
out vec4 colour;
void main() {
  ivec2 at = ivec2(gl_FragCoord.x, height - 1 - int(gl_FragCoord.y));
  int y = int(texelFetch(planes[0], at, 0).r) - black;
  int u = int(texelFetch(planes[1], at / 2, 0).r) - 128;
  int v = int(texelFetch(planes[2], at / 2, 0).r) - 128;
  ivec3 sums = weights[0] * y + weights[1] * u + weights[2] * v;
  colour = vec4(vec3(clamp((sums + 8192) >> 14, 0, 255)) / 255.0, 1);
}`;

// These run shaders on the CPU, far slower than the decoder's own conversion.
const SOFTWARE_RENDERERS = /swiftshader|llvmpipe|softpipe|basic render/i;

/** @param {WebGL2RenderingContext} gl */
function link(gl) {
  const program = gl.createProgram();
  const sources = new Map([[gl.VERTEX_SHADER, VERTEX_SHADER], [
    gl.FRAGMENT_SHADER,
    FRAGMENT_SHADER,
  ]]);
  for (const [kind, source] of sources) {
    const shader = /** @type {WebGLShader} */ (gl.createShader(kind));
    gl.shaderSource(shader, source);
    gl.compileShader(shader);
    gl.attachShader(program, shader);
  }
  gl.linkProgram(program);
  return gl.getProgramParameter(program, gl.LINK_STATUS) ? program : null;
}

export class GpuPainter {
  #gl;
  #program;

  /**
   * @param {WebGL2RenderingContext} gl
   * @param {WebGLProgram} program
   */
  constructor(gl, program) {
    this.#gl = gl;
    this.#program = program;
    gl.useProgram(program);
    gl.uniform1iv(gl.getUniformLocation(program, "planes"), [0, 1, 2]);
    for (const plane of [0, 1, 2]) {
      gl.activeTexture(gl.TEXTURE0 + plane);
      gl.bindTexture(gl.TEXTURE_2D, gl.createTexture());
      gl.texParameteri(gl.TEXTURE_2D, gl.TEXTURE_MIN_FILTER, gl.NEAREST);
      gl.texParameteri(gl.TEXTURE_2D, gl.TEXTURE_MAG_FILTER, gl.NEAREST);
    }
  }

  /** Null where there is no GPU to paint with. */
  static create() {
    if (typeof OffscreenCanvas === "undefined") return null;
    const options = {
      alpha: false,
      antialias: false,
      depth: false,
      failIfMajorPerformanceCaveat: true,
    };
    const gl = new OffscreenCanvas(1, 1).getContext("webgl2", options);
    if (!gl) return null;
    const names = gl.getExtension("WEBGL_debug_renderer_info");
    const renderer = gl.getParameter(names?.UNMASKED_RENDERER_WEBGL ?? gl.RENDERER);
    const program = SOFTWARE_RENDERERS.test(renderer) ? null : link(gl);
    if (program) return new GpuPainter(gl, program);
    gl.getExtension("WEBGL_lose_context")?.loseContext();
    return null;
  }

  /**
   * Null if the picture is too large for the GPU, or the browser has taken the context away.
   * @param {Uint8Array[]} planes Padded to whole blocks.
   * @param {import("../codec/packet.js").SequenceHeader} sequence
   */
  paint(planes, { width, height, colour }) {
    const gl = this.#gl;
    const canvas = /** @type {OffscreenCanvas} */ (gl.canvas);
    if (canvas.width !== width || canvas.height !== height) {
      Object.assign(canvas, { width, height });
    }
    const fits = gl.drawingBufferWidth === width && gl.drawingBufferHeight === height;
    if (gl.isContextLost() || !fits) return null;
    planes.forEach((samples, plane) => {
      const stride = Math.ceil(width / 16) * (plane ? 8 : 16);
      const size = /** @type {const} */ ([stride, samples.length / stride]);
      gl.activeTexture(gl.TEXTURE0 + plane);
      gl.texImage2D(
        gl.TEXTURE_2D,
        0,
        gl.R8UI,
        ...size,
        0,
        gl.RED_INTEGER,
        gl.UNSIGNED_BYTE,
        samples,
      );
    });
    const uniform = (/** @type {string} */ name) => gl.getUniformLocation(this.#program, name);
    const weights = rgbWeights(colour);
    const columns = [0, 3, 6, 1, 4, 7, 2, 5, 8].map((i) => weights[i]);
    gl.uniform3iv(uniform("weights"), columns);
    gl.uniform1i(uniform("black"), weights[9]);
    gl.uniform1i(uniform("height"), height);
    gl.viewport(0, 0, width, height);
    gl.drawArrays(gl.TRIANGLES, 0, 3);
    return canvas.transferToImageBitmap();
  }
}
