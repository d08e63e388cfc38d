// One message: its author, its content, its files and its menu.

/** @import { Message, Press } from "./types.js" */
import { showBlock } from "./blocks.js";
import { el, icon, iconButton, toast } from "./dom.js";
import { openEditor } from "./editor.js";
import { act, nameOf, news } from "./server.js";
import { showDate, showText } from "./text.js";

const AVATAR_COLOURS = ["#12877e", "#b4541a", "#a8327f"];

/** @param {Message} message */
export function showMessage(message) {
  const { ts, user, blocks, ephemeral } = message;
  const thread = `#${message.channel}/${message.thread ?? ts}`;
  const replies = el("a", { className: "replies", href: thread, hidden: true });
  if (message.deleted) {
    const mark = el("span", { className: "avatar" }, icon("bin"));
    return el("article", { className: "message deleted" }, mark, el("div", {}, el("p", {}, message.text), replies));
  }
  /** @type {Press} */
  const press = (action) => act("press", { ts, action });
  const content = blocks.length
    ? blocks.map((block) => showBlock(block, press))
    : [showText({ type: "mrkdwn", text: message.text })];
  if (message.edited) content.at(-1)?.append(el("span", { className: "quiet" }, " (edited)"));
  const byline = el(
    "div",
    { className: "byline" },
    el("strong", {}, nameOf(user)),
    user === news.bot && el("span", { className: "badge" }, "APP"),
    el("time", { className: "quiet" }, showDate(Number(ts), "{time}")),
    ephemeral && el("span", { className: "private quiet" }, icon("eye"), "Only visible to you"),
  );
  const body = el("div", { className: "blocks" }, ...content, ...message.files.map(showFile));
  return el(
    "article",
    { className: ephemeral ? "message ephemeral" : "message" },
    avatar(user),
    el("div", {}, byline, body, replies),
    !ephemeral && menu(message, thread, body),
  );
}

/**
 * Set apart from drawing, so that a reply does not close an editor.
 * @param {HTMLElement} shown What `showMessage` made.
 * @param {number} count
 */
export function announceReplies(shown, count) {
  const link = /** @type {HTMLElement} */ (shown.querySelector(".replies"));
  link.textContent = count === 1 ? "1 reply" : `${count} replies`;
  link.hidden = count === 0;
}

/** @param {string} user */
export function avatar(user) {
  if (user === news.bot) return el("img", { className: "avatar", src: "icon.svg", alt: "" });
  const initial = nameOf(user)[0].toUpperCase();
  const tile = el("span", { className: "avatar", ariaHidden: "true" }, initial);
  tile.style.background = AVATAR_COLOURS[(initial.charCodeAt(0) + 1) % AVATAR_COLOURS.length];
  return tile;
}

/**
 * @param {Message} message
 * @param {string} thread
 * @param {HTMLElement} body
 */
function menu(message, thread, body) {
  const { ts, link, user } = message;
  const copy = () =>
    navigator.clipboard.writeText(link).then(
      () => toast("Link copied. Try it after /genie rerun."),
      () => toast(link),
    );
  return el(
    "div",
    { className: "menu" },
    iconButton("reply", "Reply in thread", () => (location.hash = thread)),
    iconButton("link", "Copy link", copy),
    iconButton("again", "Run again", () => act("shortcut", { ts, callback_id: "rerun" })),
    user === news.viewer && iconButton("pencil", "Edit message", () => openEditor(message, body)),
    user === news.viewer && iconButton("bin", "Delete message", () => act("delete", { ts })),
  );
}

/** @param {Message["files"][number]} file */
function showFile({ id, name, size }) {
  const shownSize = size < 1000 ? `${size} bytes` : `${Math.round(size / 1000).toLocaleString("en")} kB`;
  const label = el("span", {}, el("strong", {}, name), el("span", { className: "quiet" }, `${shownSize} · Download`));
  return el("a", { className: "file", href: `/files/${id}`, download: name }, icon("file"), label);
}
