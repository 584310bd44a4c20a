import { once } from "node:events";
import { createServer, request as forward } from "node:http";
import { pipeline } from "node:stream";
import { setTimeout as sleep } from "node:timers/promises";

/**
 * A loopback proxy before an S3 server. Returns `{ endpoint, requests, setFaults(choose), stop() }`, where `requests`
 * lists every `{ method, url, headers }` so far. `choose(request)` gives nothing, or a fault made of:
 *
 * - `delay`: milliseconds to wait first, or a promise to wait for
 * - `status`, with `code` for an S3 error or `body` for any text: answers in S3's place
 * - `reply`: S3 does the work, but its reply is "lost", "cut" half way, or "stalled" half way
 */
export async function startS3Proxy(target) {
  const requests = [];
  let choose = () => undefined;

  const server = createServer(async (request, response) => {
    const seen = { method: request.method, url: request.url, headers: request.headers };
    requests.push(seen);
    const fault = choose(seen) || {};
    if (fault.delay !== undefined) await (typeof fault.delay === "number" ? sleep(fault.delay) : fault.delay);
    if (fault.status !== undefined) return refuse(request, response, fault);

    const onward = forward(target, { method: request.method, path: request.url, headers: request.headers }, (reply) =>
      relay(reply, response, fault.reply),
    );
    onward.on("error", () => response.destroy());
    pipeline(request, onward, () => {});
  });
  await once(server.listen(0, "127.0.0.1"), "listening");

  return {
    endpoint: `http://127.0.0.1:${server.address().port}`,
    requests,
    setFaults(next = () => undefined) {
      choose = next;
    },
    stop() {
      server.close();
      server.closeAllConnections();
    },
  };
}

function refuse(request, response, { status, code, body }) {
  request.resume().on("end", () => {
    response.writeHead(status).end(body ?? `<Error><Code>${code}</Code><Message>Injected.</Message></Error>`);
  });
}

function relay(reply, response, fate) {
  // Node 24's pipeline throws if the caller has gone.
  if (response.destroyed) return reply.destroy();
  if (fate === undefined) return pipeline(reply, response.writeHead(reply.statusCode, reply.headers), () => {});
  reply.toArray().then(
    (chunks) => {
      if (fate === "lost") return response.destroy();
      const body = Buffer.concat(chunks);
      response.writeHead(reply.statusCode, reply.headers).flushHeaders();
      response.write(body.subarray(0, body.length >> 1), () => fate === "cut" && response.socket?.end());
    },
    () => response.destroy(),
  );
}
