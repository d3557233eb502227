// Reads what packing.py wrote.

function bytesOf(text) {
  if (Uint8Array.fromBase64) return Uint8Array.fromBase64(text);
  const binary = atob(text), bytes = new Uint8Array(binary.length);
  for (let k = 0; k < bytes.length; k++) bytes[k] = binary.charCodeAt(k);
  return bytes;
}

const inflate = (text) => new Response(new Response(bytesOf(text)).body.pipeThrough(new DecompressionStream("deflate"))).arrayBuffer();

// Returns a function from an item's index to its values in all layers. Its `codes` are those of all items.
async function unpack(packed) {
  const planes = new Uint8Array(await inflate(packed.codes)), wide = packed.bytes === 2;
  const codes = wide ? new Uint16Array(planes.length / 2) : planes, count = codes.length;
  for (let k = 0, sum = 0; k < count; k++) {
    codes[k] = sum = (sum + planes[k] + (wide ? planes[count + k] << 8 : 0)) & 0xffff;
  }
  const low = new Float32Array(await inflate(packed.low)), step = new Float32Array(await inflate(packed.step));
  const missing = 256 ** packed.bytes - 1;
  const values = (item) => Array.from({ length: packed.layers }, (_, layer) => {
    const code = codes[layer * packed.count + item], range = low.length > 1 ? item : 0;
    return code === missing ? NaN : low[range] + code * step[range];
  });
  return Object.assign(values, { codes });
}

async function unpackAll(node) {
  if (typeof node[0] === "number") return node;
  for (const [key, value] of Object.entries(node)) {
    if (value && typeof value === "object") node[key] = value.codes ? await unpack(value) : await unpackAll(value);
  }
  return node;
}
