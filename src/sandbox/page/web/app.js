// The page as a whole. Where the viewer is lives in the address: `#room`, `#room/thread` or `#room/home`.

/** @import { Message, Room } from "./types.js" */
import { showBlock } from "./blocks.js";
import { createComposer } from "./composer.js";
import { byId, el, fill, iconButton, toast } from "./dom.js";
import { createFeed } from "./feed.js";
import { avatar } from "./message.js";
import { showModal } from "./modal.js";
import { act, follow, hasJustActed, messages, nameOf, news } from "./server.js";

const COMMAND = /^\/genie(?:\s+|$)/;
const CALLS = ["@genie can you pull this?", "@genie"];
const NOTICES = {
  demo: "The bot is real. Slack and the data sources are stand-ins: a small grammar over a made-up shop answers, and no model.",
  live: "Slack is a stand-in. The bot, your data sources and their data are real.",
};

const showRoomFeed = createFeed(byId("room-feed"));
const showThreadFeed = createFeed(byId("thread-feed"));
const roomInput = createComposer(byId("room-composer"), sendToRoom);
const threadInput = createComposer(byId("thread-composer"), sendToThread);
byId("thread")
  .querySelector("header")
  ?.append(iconButton("close", "Close the thread", () => (location.hash = place().room.id)));

/** @type {string | undefined} */
let shownPlace;
/** @type {string | undefined} */
let shownHome;

window.onhashchange = show;
follow(() => {
  // `/genie <question>` makes the bot start the thread. So does a schedule, which must not take the viewer away.
  const started = news.changed.findLast(({ user, thread, ephemeral }) => user === news.bot && !thread && !ephemeral);
  if (hasJustActed() && started?.channel === place().room.id && !hasButton(started, "unwatch"))
    location.hash = `${started.channel}/${started.ts}`;
  show();
});

/**
 * @param {Message} message
 * @param {string} action
 */
function hasButton({ blocks }, action) {
  return blocks.some((block) => block.type === "actions" && block.elements.some((it) => it.action_id === action));
}

function place() {
  const [id, within] = location.hash.slice(1).split("/");
  const room = news.tour.rooms.find((room) => room.id === id) ?? news.tour.rooms[0];
  return { room, atHome: within === "home", root: messages.get(within) };
}

function show() {
  const { room, atHome, root } = place();
  const all = [...messages.values()].filter(({ channel }) => channel === room.id);
  byId("thread").hidden = !root;
  // A thread can be named a moment before its first message is heard of.
  const here = [room.id, atHome, root?.ts].join();
  if (shownPlace !== here) {
    shownPlace = here;
    showFrame(room, atHome);
    if (atHome) act("open-home");
    else (root ? threadInput : roomInput).focus();
  }
  countOpenReviews();
  showRoomFeed(
    all.filter(({ thread, broadcast }) => !thread || broadcast),
    ({ ts }) => all.filter(({ thread, ephemeral }) => thread === ts && !ephemeral).length,
  );
  showThread(root ? all.filter(({ ts, thread }) => (thread ?? ts) === root.ts) : []);
  if (news.home && news.home.id !== shownHome) {
    shownHome = news.home.id;
    const blocks = news.home.blocks.map((block) => showBlock(block, (action) => act("press-at-home", { action })));
    fill(byId("home"), el("div", { className: "blocks" }, ...blocks));
  }
  showModal(news.modal);
}

/** In the sidebar, so that a newcomer sees where a request went. */
function countOpenReviews() {
  const open = [...messages.values()].filter((message) => hasButton(message, "confirm"));
  for (const entry of byId("rooms").querySelectorAll("a"))
    entry.dataset.count = String(open.filter(({ channel }) => entry.hash === `#${channel}`).length || "");
}

/**
 * Under other people's talk, it offers ways to call the bot, and under a request for review, ways to rule.
 * @param {Message[]} thread
 */
function showThread(thread) {
  const isTalk =
    thread.some(({ user, deleted }) => user !== news.viewer && !deleted) &&
    thread.every(({ user }) => user !== news.bot);
  const isUnderReview = thread.length > 0 && hasButton(thread[0], "confirm");
  byId("calls").hidden = !isTalk;
  byId("rulings").hidden = !isUnderReview;
  threadInput.placeholder = isTalk || isUnderReview ? "Reply…" : "Reply to follow up…";
  showThreadFeed(thread);
}

/**
 * A correction is begun from the request's own SQL, and left for the viewer to change and send.
 * @param {string} ruling
 */
function rule(ruling) {
  if (ruling === "confirm") return sendToThread(ruling);
  const sql = byId("thread-feed").querySelector("pre")?.textContent ?? "";
  threadInput.value = ["correct", "```", sql, "```"].join("\n");
  threadInput.focus();
}

/**
 * @param {HTMLElement} row
 * @param {string[]} starters
 * @param {(text: string) => void} send
 */
function offer(row, starters, send) {
  const buttons = starters.map((text) => el("button", { onclick: () => send(text) }, text));
  fill(row, buttons.length > 0 && el("span", { className: "quiet" }, "Try"), ...buttons);
}

/**
 * Everything around the messages.
 * @param {Room} room
 * @param {boolean} atHome
 */
function showFrame(room, atHome) {
  fill(byId("notice"), el("strong", {}, "genie-slack demo"), news.tour.live ? NOTICES.live : NOTICES.demo);
  const entry = (/** @type {Room} */ other) =>
    tab(other.id, other === room, isDirect(other) && avatar(news.bot), title(other));
  fill(
    byId("rooms"),
    el("h2", {}, "Channels"),
    ...news.tour.rooms.filter((other) => !isDirect(other)).map(entry),
    el("h2", {}, "Apps"),
    ...news.tour.rooms.filter(isDirect).map(entry),
  );
  fill(byId("title"), title(room));
  fill(byId("thread-room"), title(room));
  fill(byId("topic"), room.topic);
  fill(byId("tabs"), tab(`${room.id}/home`, atHome, "Home"), tab(room.id, !atHome, "Messages")).hidden =
    !isDirect(room);

  const mention = isDirect(room) ? "" : `@${nameOf(news.bot)} `;
  offer(byId("starters"), room.starters, (text) => sendToRoom(COMMAND.test(text) ? text : mention + text));
  offer(byId("calls"), CALLS, sendToThread);
  offer(byId("rulings"), ["confirm", "correct…"], rule);
  roomInput.placeholder = isDirect(room) ? "Ask a question" : `Ask ${mention}a question, or type /genie`;
  for (const id of ["room-feed", "starters", "room-composer"]) byId(id).hidden = atHome;
  byId("home").hidden = !atHome;
}

/**
 * @param {string} hash
 * @param {boolean} isCurrent
 * @param {import("./dom.js").Child[]} label
 */
function tab(hash, isCurrent, ...label) {
  return el("a", { href: `#${hash}`, ariaCurrent: isCurrent ? "page" : null }, ...label);
}

/** @param {Room} room */
function isDirect({ id }) {
  return id.startsWith("D");
}

/** @param {Room} room */
function title(room) {
  return isDirect(room) ? nameOf(news.bot) : `# ${nameOf(room.id)}`;
}

/** @param {string} text */
async function sendToRoom(text) {
  const { room } = place();
  if (COMMAND.test(text)) return Boolean(await act("command", { channel: room.id, text: text.replace(COMMAND, "") }));
  const sent = await act("say", { channel: room.id, text });
  if (sent && (isDirect(room) || text.includes(`@${nameOf(news.bot)}`))) location.hash = `${room.id}/${sent.ts}`;
  else if (sent) toast("In a channel, the bot answers when it is mentioned. Start with @genie.");
  return Boolean(sent);
}

/** @param {string} text */
async function sendToThread(text) {
  if (!COMMAND.test(text)) return Boolean(await act("reply", { ts: place().root?.ts, text }));
  toast("Slack does not allow an app's commands in a thread. Type it in the channel, or just say “rerun” here.");
  return false;
}
