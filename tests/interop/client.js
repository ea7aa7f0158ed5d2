// Follows a node with an independent implementation of the wire protocol.
// Usage: node client.js PORT MAGIC. Prints what it has seen as JSON.
"use strict";

const assert = require("node:assert/strict");
const net = require("node:net");
const protocols = require("@harmoniclabs/ouroboros-miniprotocols-ts");
const { KeepAliveClient } = require("@harmoniclabs/ouroboros-miniprotocols-ts/dist/protocols/keep-alive/KeepAliveClient");
const { Cbor } = require("@harmoniclabs/cbor");

const hex = (bytes) => Buffer.from(bytes).toString("hex");

/** The fields of a header that chain-sync has wrapped as `[era, tag24(bytes)]`. */
function readHeader(wrapped) {
  const [era, tagged] = wrapped.array;
  assert.equal(Number(era.num), 6);
  const bytes = tagged.data.bytes;
  const [number, slot, parent] = Cbor.parse(bytes).array[0].array;
  return { bytes, number: Number(number.num), slot: Number(slot.num), parent: parent.bytes };
}

async function follow(port, networkMagic) {
  const mux = new protocols.Multiplexer({
    protocolType: "node-to-node",
    connect: () => net.connect({ host: "127.0.0.1", port }),
  });
  const accepted = await new protocols.HandshakeClient(mux).propose({ networkMagic, query: false, peerSharing: false });
  assert.ok(accepted instanceof protocols.HandshakeAcceptVersion, "the handshake is refused");
  assert.equal(Number((await new KeepAliveClient(mux).request(4711)).cookie), 4711);

  const sync = new protocols.ChainSyncClient(mux);
  const intersection = await sync.findIntersect([protocols.ChainPoint.origin]);
  assert.ok(intersection instanceof protocols.ChainSyncIntersectFound);
  assert.ok((await sync.requestNext()) instanceof protocols.ChainSyncRollBackwards);

  // It goes on until it has a block that was forged after it came.
  const headers = [];
  let reply;
  do {
    reply = await sync.requestNext();
    headers.push(readHeader(reply.data));
    assert.equal(headers.at(-1).number, headers.length - 1);
  } while (Number(reply.tip.blockNo) !== headers.length - 1 || headers.length - 1 <= Number(intersection.tip.blockNo));

  // A header's hash is in the next one.
  const point = (at) => ({ blockHeader: { slotNumber: headers[at].slot, hash: headers[at + 1].parent } });
  const last = headers.length - 2;
  assert.ok((await sync.findIntersect([point(last)])) instanceof protocols.ChainSyncIntersectFound);
  const blocks = await new protocols.BlockFetchClient(mux).requestRange(point(0), point(last));
  assert.equal(blocks.length, last + 1);
  blocks.forEach((block, at) => assert.ok(hex(block.blockCbor.toBuffer()).includes(`820785${hex(headers[at].bytes)}8080a080`)));

  return { headers: headers.length, blocks: blocks.length, hash: hex(reply.tip.point.blockHeader.hash) };
}

setTimeout(() => assert.fail("no answer within a minute"), 60_000);
follow(Number(process.argv[2]), Number(process.argv[3])).then((seen) => {
  process.stdout.write(`${JSON.stringify(seen)}\n`, () => process.exit(0));
});
