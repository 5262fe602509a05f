// The embedded data, as functions of (row, region).

const Z95 = 1.959964;
const MEAN_OF = { z_population: "expected", z_change: "forecast", z_fitted: "fitted" };

// The inverse of pack() in _explorer.py.
async function unpack(text, regions) {
  const packed = Uint8Array.from(atob(text), (character) => character.charCodeAt(0));
  const stream = new Blob([packed]).stream().pipeThrough(new DecompressionStream("deflate"));
  const bytes = new Uint8Array(await new Response(stream).arrayBuffer());
  const count = bytes.length / 3;
  const bits = new Uint32Array(count).map(
    (_, i) => (bytes[i] << 24) | (bytes[count + i] << 16) | (bytes[2 * count + i] << 8));
  const values = new Float32Array(bits.buffer);
  const rows = count / regions;
  return (row, region) => values[region * rows + row];
}

async function load() {
  const data = JSON.parse(document.getElementById("data").textContent);
  const open = async (holder, names = Object.keys(holder)) => {
    for (const name of names) holder[name] = await unpack(holder[name], data.regions.length);
  };
  await open(data.cells);
  await open(data.maps);
  if (data.curves) await open(data.curves, ["mean", "sd"]);
  const { cells } = data;
  for (const [score, mean] of Object.entries(MEAN_OF)) {
    if (cells[mean] && cells[`${mean}_sd`]) {
      cells[score] = (...at) => (cells.observed(...at) - cells[mean](...at)) / cells[`${mean}_sd`](...at);
    }
  }
  return data;
}

// The value at x of the broken line through (grid, values); the grid is evenly spaced.
function interpolate(grid, values, x) {
  const at = ((x - grid[0]) / (grid.at(-1) - grid[0])) * (grid.length - 1);
  const i = Math.min(grid.length - 2, Math.max(0, Math.floor(at)));
  return values[i] + (at - i) * (values[i + 1] - values[i]);
}
