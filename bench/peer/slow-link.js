import { once } from "node:events";
import { connect, createServer } from "node:net";

/**
 * A proxy on loopback to the server at `url`, as one line that all its connections share. It has no loss and no slow
 * start. Returns `{ url, stop() }`.
 */
export async function startSlowLink(url, { bitsPerSecond, roundTripMs }) {
  const { hostname, port } = new URL(url);
  const sockets = new Set();
  const [up, down] = [createDirection(bitsPerSecond, roundTripMs / 2), createDirection(bitsPerSecond, roundTripMs / 2)];
  const proxy = createServer({ allowHalfOpen: true, noDelay: true }, (client) => {
    const server = connect({ host: hostname, port, allowHalfOpen: true, noDelay: true });
    for (const socket of [client, server]) {
      sockets.add(socket.on("close", () => sockets.delete(socket)));
      socket.on("error", () => [client, server].map((either) => either.destroy()));
    }
    // The handshake takes a round trip.
    setTimeout(() => up(client, server), roundTripMs);
    down(server, client);
  });
  await once(proxy.listen(0, "127.0.0.1"), "listening");
  return {
    url: `http://127.0.0.1:${proxy.address().port}`,
    stop() {
      for (const socket of sockets) socket.destroy();
      proxy.close();
    },
  };
}

/** A sender is held up once this much waits for the line. */
const QUEUE_MS = 100;

function createDirection(bitsPerSecond, delayMs) {
  const underWay = [];
  let freeAt = 0;

  function deliver() {
    while (underWay.length > 0 && underWay[0].at <= performance.now()) underWay.shift().arrive();
    if (underWay.length > 0) setTimeout(deliver, underWay[0].at - performance.now());
  }

  function send(bytes, arrive) {
    freeAt = Math.max(freeAt, performance.now()) + (8000 * bytes) / bitsPerSecond;
    if (underWay.push({ at: freeAt + delayMs, arrive }) === 1) deliver();
  }

  return (from, to) => {
    from.on("end", () => send(0, () => to.end()));
    from.on("data", (chunk) => {
      send(chunk.length, () => to.write(chunk));
      const excess = freeAt - performance.now() - QUEUE_MS;
      if (excess <= 0) return;
      from.pause();
      setTimeout(() => from.resume(), excess);
    });
  };
}
