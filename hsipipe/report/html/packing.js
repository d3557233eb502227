// Reads what packing.py wrote.

async function inflate(text) {
  const binary = atob(text), bytes = new Uint8Array(binary.length);
  for (let k = 0; k < bytes.length; k++) bytes[k] = binary.charCodeAt(k);
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"))).arrayBuffer();
}

// Returns a function from an item's index to its values in all layers.
async function unpack(packed) {
  const codes = new (packed.bytes === 1 ? Uint8Array : Uint16Array)(await inflate(packed.codes));
  for (let k = 1; k < codes.length; k++) codes[k] += codes[k - 1];
  const low = new Float32Array(await inflate(packed.low)), step = new Float32Array(await inflate(packed.step));
  const missing = 256 ** packed.bytes - 1;
  return (item) => Array.from({ length: packed.layers }, (_, layer) => {
    const code = codes[layer * packed.count + item], range = low.length > 1 ? item : 0;
    return code === missing ? NaN : low[range] + code * step[range];
  });
}

async function unpackAll(node) {
  for (const [key, value] of Object.entries(node)) {
    if (value && typeof value === "object") node[key] = value.codes ? await unpack(value) : await unpackAll(value);
  }
  return node;
}
