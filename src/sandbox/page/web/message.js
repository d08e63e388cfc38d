// One message: its author, its content, its files and its menu.

/** @import { Message, Press } from "./types.js" */
import { showBlock } from "./blocks.js";
import { el, icon, iconButton, toast } from "./dom.js";
import { act, nameOf, news } from "./server.js";
import { showDate, showText } from "./text.js";

/**
 * @param {Message} message
 * @param {number} replies How many to announce under it.
 */
export function showMessage(message, replies) {
  const { ts, user, blocks, ephemeral } = message;
  const thread = `#${message.channel}/${message.thread ?? ts}`;
  /** @type {Press} */
  const press = (action) => act("press", { ts, action });
  const content = blocks.length
    ? blocks.map((block) => showBlock(block, press))
    : [showText({ type: "mrkdwn", text: message.text })];
  const byline = el(
    "div",
    { className: "byline" },
    el("strong", {}, nameOf(user)),
    user === news.bot && el("span", { className: "badge" }, "APP"),
    el("time", { className: "quiet" }, showDate(Number(ts), "{time}")),
    ephemeral && el("span", { className: "private quiet" }, icon("eye"), "Only visible to you"),
  );
  const body = el(
    "div",
    { className: "blocks" },
    ...content,
    ...message.files.map(showFile),
    replies > 0 && el("a", { className: "replies", href: thread }, replies === 1 ? "1 reply" : `${replies} replies`),
  );
  const className = ephemeral ? "message ephemeral" : "message";
  return el("article", { className }, avatar(user), el("div", {}, byline, body), !ephemeral && menu(message, thread));
}

/** @param {string} user */
export function avatar(user) {
  if (user === news.bot) return el("img", { className: "avatar", src: "icon.svg", alt: "" });
  return el("span", { className: "avatar", ariaHidden: "true" }, nameOf(user)[0].toUpperCase());
}

/**
 * @param {Message} message
 * @param {string} thread
 */
function menu({ ts, link }, thread) {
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
  );
}

/** @param {Message["files"][number]} file */
function showFile({ id, name, size }) {
  const shownSize = size < 1000 ? `${size} bytes` : `${Math.round(size / 1000).toLocaleString("en")} kB`;
  const label = el("span", {}, el("strong", {}, name), el("span", { className: "quiet" }, `${shownSize} · Download`));
  return el("a", { className: "file", href: `/files/${id}`, download: name }, icon("file"), label);
}
