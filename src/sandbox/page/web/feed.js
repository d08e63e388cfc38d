// A scrolling list of messages. It redraws only those that changed, so that what a reader opened or selected stays so.

/** @import { Message } from "./types.js" */
import { announceReplies, showMessage } from "./message.js";
import { hasJustActed } from "./server.js";

/** How much of what came before stays in view above a tall message. */
const LEAD_PIXELS = 64;

/** @param {HTMLElement} list */
export function createFeed(list) {
  /** @type {Map<string, HTMLElement>} */
  let drawn = new Map();
  let width = 0;

  /**
   * @param {Message[]} messages
   * @param {(message: Message) => number} countReplies
   */
  return (messages, countReplies = () => 0) => {
    const before = latest(list);
    const wasInView = !before || before.getBoundingClientRect().top < list.getBoundingClientRect().bottom;
    drawn = new Map(
      messages.map((message) => {
        const key = `${message.ts} ${message.revision}`;
        const shown = drawn.get(key) ?? showMessage(message);
        announceReplies(shown, countReplies(message));
        return [key, shown];
      }),
    );
    const wanted = [...drawn.values()];
    for (const child of [...list.children]) if (!wanted.some((element) => element === child)) child.remove();
    const isAnotherList = list.children.length === 0;
    wanted.forEach((element, index) => {
      if (list.children[index] !== element) list.insertBefore(element, list.children[index] ?? null);
    });

    const last = latest(list);
    // A thread that opens or closes beside the list moves every line.
    const isResized = width !== list.clientWidth;
    width = list.clientWidth;
    const isWanted = wasInView || isAnotherList || hasJustActed();
    if (last && (isResized || (last !== before && isWanted))) {
      const reveal = () => list.scrollTo({ top: last.offsetTop - LEAD_PIXELS });
      reveal();
      // A picture has no height until it has loaded.
      last.querySelector(".picture img")?.addEventListener("load", reveal);
    }
  };
}

/**
 * The message to be read first. A report's numbered queries follow it at once, and must not push it out of sight.
 * @param {HTMLElement} list
 */
function latest(list) {
  const isQuery = (/** @type {HTMLElement} */ shown) =>
    /^\[\d+\] /.test(shown.querySelector(".blocks")?.textContent ?? "");
  return [...list.querySelectorAll("article")].findLast((shown) => !isQuery(shown));
}
