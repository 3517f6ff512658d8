"use strict";
// A frame is a sum of a few images, so the page holds those and each frame's amounts of them.
const byId = (id) => document.getElementById(id);
const bytes = (text) => Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
const film = JSON.parse(byId("film").textContent);
const modes = new Float32Array(bytes(film.modes).buffer);
const amplitudes = new Float32Array(bytes(film.amplitudes).buffer);
const colours = bytes(film.colours);
const pixels = film.side * film.side;
const count = modes.length / pixels;
const slider = byId("slider");
const context = byId("screen").getContext("2d", { willReadFrequently: true });
const picture = context.createImageData(film.side, film.side);
let timer = null;

function draw() {
  const frame = Number(slider.value);
  for (let pixel = 0; pixel < pixels; pixel++) {
    let value = 0;
    for (let mode = 0; mode < count; mode++) value += amplitudes[frame * count + mode] * modes[mode * pixels + pixel];
    const shade = 4 * Math.round(127.5 * (1 + Math.max(-1, Math.min(1, value))));
    picture.data.set(Number.isNaN(value) ? [0, 0, 0, 0] : colours.subarray(shade, shade + 4), 4 * pixel);
  }
  context.putImageData(picture, 0, 0);
  byId("cursor").setAttribute("transform", `translate(${film.places[frame]})`);
  byId("frame").textContent = `Frame ${film.numbers[frame]}` + (film.times ? `, ${film.times[frame].toFixed(2)} s` : "");
}

function goTo(frame) {
  slider.value = frame;
  draw();
}

slider.addEventListener("input", draw);
byId("play").addEventListener("click", () => {
  const frames = film.numbers.length;
  const interval = film.times ? (1000 * (film.times[frames - 1] - film.times[0])) / (frames - 1) : 80;
  const advance = () => goTo((Number(slider.value) + 1) % frames);
  timer = timer ? clearInterval(timer) : setInterval(advance, Math.min(200, Math.max(20, interval)));
  byId("play").textContent = timer ? "Pause" : "Play";
});
byId("curve").addEventListener("click", (event) => {
  const x = new DOMPoint(event.clientX, event.clientY).matrixTransform(byId("curve").getScreenCTM().inverse()).x;
  const after = film.places.findIndex((place) => place >= x);
  goTo(after < 0 ? film.places.length - 1 : after);
});
draw();
