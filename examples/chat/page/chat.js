// The browser's client. Each WebSocket message is one frame of ../protocol.ts.

const [AUTH_REQUEST, AUTH_RESPONSE, CHAT, USER_LIST, ERROR] = [1, 2, 3, 4, 5];
const HEADER = 8;
const MAX_PAYLOAD = 64 * 1024;
const MAX_LINES = 1000;
const [FIRST_RETRY, LONGEST_RETRY, LOGIN_RETRY, HEARTBEAT] = [250, 5000, 1000, 30_000];

const element = (id) => document.getElementById(id);
const encoder = new TextEncoder();
const decoder = new TextDecoder("utf-8", { ignoreBOM: true });

/** Lines that have not come back from the room yet. They are sent again after each login. */
const unconfirmed = [];
let socket;
/** The name of the last login. */
let name;
/** The name to log in with, unless the user has yet to choose one. */
let wanted;
/** The name of the login that the server has not answered yet. */
let requested;
let loggedIn = false;
let retry = FIRST_RETRY;
let loginTimer;

function connect() {
  socket = new WebSocket(new URL("chat", location.href.replace(/^http/, "ws")));
  socket.binaryType = "arraybuffer";
  socket.onopen = () => {
    retry = FIRST_RETRY;
    element("join").querySelector("button").disabled = false;
    if (wanted === undefined) askForName();
    else logIn();
  };
  socket.onmessage = ({ data }) => {
    const frame = new Uint8Array(data);
    receive(frame[3], decoder.decode(frame.subarray(HEADER)));
  };
  socket.onclose = () => {
    if (loggedIn) show("The connection was lost here, so messages may be missing", "gap");
    loggedIn = false;
    requested = undefined;
    clearTimeout(loginTimer);
    element("join").querySelector("button").disabled = true;
    element("status").textContent = "Reconnecting…";
    setTimeout(connect, retry * (1 + Math.random()) / 2);
    retry = Math.min(retry * 2, LONGEST_RETRY);
  };
}

function send(type, text) {
  if (socket.readyState !== WebSocket.OPEN) return;
  const payload = encoder.encode(text);
  const frame = new Uint8Array(HEADER + payload.length);
  frame.set([0x43, 0x51, 1, type]);
  new DataView(frame.buffer).setUint32(4, payload.length, true);
  frame.set(payload, HEADER);
  socket.send(frame);
}

function receive(type, text) {
  if (type === AUTH_RESPONSE) {
    name = text.replace("Welcome ", "");
    welcome();
  } else if (type === CHAT) {
    const isOwn = unconfirmed.length > 0 && text === `${name}: ${unconfirmed[0]}`;
    if (isOwn) unconfirmed.shift();
    show(text, isOwn ? "own" : "");
  } else if (type === ERROR) {
    element("problem").textContent = text;
    if (requested !== undefined) refused();
  }
}

function logIn() {
  clearTimeout(loginTimer);
  if (loggedIn || wanted === undefined || requested !== undefined) return;
  requested = wanted;
  send(AUTH_REQUEST, wanted);
}

function refused() {
  const refusedName = requested;
  requested = undefined;
  askForName();
  if (wanted !== refusedName) logIn();
  // The server may still hold the name for the connection that was lost.
  else if (wanted === name) loginTimer = setTimeout(logIn, LOGIN_RETRY);
  else wanted = undefined;
}

function askForName() {
  element("status").textContent = "Choose a name";
  // It gets no focus, or the rest of a half-typed line would go into the name.
  showForm("join");
}

function showForm(id) {
  for (const form of document.forms) form.hidden = form.id !== id;
}

function welcome() {
  element("status").textContent = `Online as ${name}`;
  element("problem").textContent = "";
  if (element("say").hidden) {
    showForm("say");
    element("line").focus();
  }
  loggedIn = true;
  wanted = name;
  requested = undefined;
  for (const line of unconfirmed) send(CHAT, line);
}

function show(text, kind) {
  const log = element("log");
  const wasAtEnd = log.scrollHeight - log.scrollTop - log.clientHeight < 40;
  const line = log.appendChild(document.createElement("p"));
  line.textContent = text;
  line.className = kind;
  if (log.childElementCount > MAX_LINES) log.firstElementChild.remove();
  if (wasAtEnd || kind === "own") log.scrollTop = log.scrollHeight;
}

element("join").onsubmit = (event) => {
  event.preventDefault();
  wanted = element("name").value.trim();
  logIn();
};

// A user who types another name no longer waits for the old one.
element("name").oninput = () => wanted = undefined;

element("say").onsubmit = (event) => {
  event.preventDefault();
  const line = element("line").value.toWellFormed();
  if (line.trim() === "") return;
  if (encoder.encode(`${name}: ${line}`).length > MAX_PAYLOAD) {
    element("problem").textContent = `Not sent: a line may have ${MAX_PAYLOAD} bytes`;
    return;
  }
  element("line").value = "";
  element("problem").textContent = loggedIn ? "" : "This will be sent when the server is back";
  unconfirmed.push(line);
  if (loggedIn) send(CHAT, line);
};

// The server closes a silent connection. It ignores this type of frame.
setInterval(send, HEARTBEAT, USER_LIST, "");
connect();
