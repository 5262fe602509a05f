// The embedded data, as functions of (row, region).

const Z95 = 1.959964;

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
  if (data.curves) await open(data.curves, ["quantiles"]);
  return data;
}

// The value at x of the broken line through (grid, values), which goes on straight past its ends.
function interpolate(grid, values, x) {
  const i = Math.min(grid.length - 2, Math.max(0, grid.findLastIndex((knot) => knot <= x)));
  return values[i] + ((x - grid[i]) / (grid[i + 1] - grid[i])) * (values[i + 1] - values[i]);
}
