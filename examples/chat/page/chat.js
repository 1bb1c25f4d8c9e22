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
let name;
let loggedIn = false;
let wasWelcome = false;
let retry = FIRST_RETRY;
let loginTimer;

function connect() {
  socket = new WebSocket(new URL("chat", location.href.replace(/^http/, "ws")));
  socket.binaryType = "arraybuffer";
  socket.onopen = () => {
    retry = FIRST_RETRY;
    element("join").querySelector("button").disabled = false;
    if (wasWelcome) send(AUTH_REQUEST, name);
    else element("status").textContent = "Choose a name";
  };
  socket.onmessage = ({ data }) => {
    const frame = new Uint8Array(data);
    receive(frame[3], decoder.decode(frame.subarray(HEADER)));
  };
  socket.onclose = () => {
    loggedIn = false;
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
    show(text, isOwn);
  } else if (type === ERROR) {
    element("problem").textContent = text;
    // The server may still hold the name for the connection that was lost.
    if (wasWelcome && !loggedIn) loginTimer = setTimeout(send, LOGIN_RETRY, AUTH_REQUEST, name);
  }
}

function welcome() {
  element("status").textContent = `Online as ${name}`;
  element("problem").textContent = "";
  element("join").hidden = true;
  element("say").hidden = false;
  if (!wasWelcome) element("line").focus();
  loggedIn = wasWelcome = true;
  for (const line of unconfirmed) send(CHAT, line);
}

function show(text, isOwn) {
  const log = element("log");
  const wasAtEnd = log.scrollHeight - log.scrollTop - log.clientHeight < 40;
  const line = log.appendChild(document.createElement("p"));
  line.textContent = text;
  line.classList.toggle("own", isOwn);
  if (log.childElementCount > MAX_LINES) log.firstElementChild.remove();
  if (wasAtEnd || isOwn) log.scrollTop = log.scrollHeight;
}

element("join").onsubmit = (event) => {
  event.preventDefault();
  send(AUTH_REQUEST, element("name").value.trim());
};

element("say").onsubmit = (event) => {
  event.preventDefault();
  const line = element("line").value.toWellFormed();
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
