// The controller's values as they arrive, and how far they can be believed.

// The heartbeat rises ten times a second, and only while the scan runs. Whichever link is lost
// between the scan and this page, it stops.
const STALE_MS = 1400;
const SILENT_MS = 5000;
const RETRY_MS = 1000;

const samples = new Map();
let socket = null;
let csrf = null;
let beatAt = null;
let frameAt = -Infinity;
let trouble = null;

export const me = { user: "", role: "viewer" };
export const events = new EventTarget();

/** The last value that was not bad. */
export const value = (name) => samples.get(name)?.value;
export const status = (name) => samples.get(name)?.status ?? "BadWaitingForInitialData";
export const lineNames = () => value("Site.Lines") ?? [];
export const loggedIn = () => csrf !== null;

/** Null while the values are live; otherwise why they are not, and their age. */
export function staleness() {
  const now = performance.now();
  const age = beatAt === null ? null : now - beatAt;
  const connected = socket?.readyState === WebSocket.OPEN && now - frameAt < STALE_MS;
  if (connected && !trouble && age !== null && age < STALE_MS) return null;
  const why = trouble ?? (age === null ? "waiting" : "silent");
  return { why: connected || age === null ? why : "panel", seconds: age === null ? null : age / 1000 };
}

/** The reply as JSON; `trouble` is set if the request did not get through. */
export async function post(path, body) {
  try {
    const response = await fetch(path, {
      method: "POST",
      headers: { "Content-Type": "application/json", "X-CSRF-Token": csrf ?? "" },
      body: JSON.stringify(body),
      signal: AbortSignal.timeout(15000),
    });
    return await response.json();
  } catch {
    return { trouble: "panel" };
  }
}

/** Find out whether we are logged in and, if so, keep the feed running. */
export async function connect() {
  try {
    const response = await fetch("/api/session", { signal: AbortSignal.timeout(SILENT_MS) });
    ({ csrf } = await response.json());
  } catch {
    setTimeout(connect, RETRY_MS);
    return;
  }
  if (socket) hangUp();
  if (loggedIn()) listen();
  else forget();
  events.dispatchEvent(new Event("login"));
}

function listen() {
  socket = new WebSocket(`${location.origin.replace("http", "ws")}/api/feed`);
  let first = true;
  const reconnect = () => {
    hangUp();
    setTimeout(connect, RETRY_MS);
  };
  socket.onclose = reconnect;
  socket.silence = setTimeout(reconnect, SILENT_MS);
  socket.onmessage = ({ data }) => {
    clearTimeout(socket.silence);
    socket.silence = setTimeout(reconnect, SILENT_MS);
    socket.send("next");
    take(JSON.parse(data), first);
    first = false;
  };
}

function hangUp() {
  clearTimeout(socket.silence);
  socket.onclose = socket.onmessage = null;
  socket.close();
  socket = null;
}

function take(frame, first) {
  const beat = value("Site.Heartbeat");
  frameAt = performance.now();
  ({ trouble, user: me.user, role: me.role } = frame);
  for (const [name, [newest, code]] of Object.entries(frame.samples)) {
    samples.set(name, { value: code.startsWith("Bad") ? value(name) : newest, status: code });
  }
  // A first frame may hold values of any age: only a beat that moves shows life.
  if (!first && beat !== undefined && value("Site.Heartbeat") !== beat) beatAt = frameAt;
  events.dispatchEvent(new Event("frame"));
}

function forget() {
  samples.clear();
  beatAt = trouble = null;
}
