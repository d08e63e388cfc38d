// A scrolling list of messages. It redraws only those that changed, so that what a reader opened or selected stays so.

/** @import { Message } from "./types.js" */
import { showMessage } from "./message.js";
import { lastActedAt } from "./server.js";

/** For this long after the viewer acts, a new message is taken for the result, and is scrolled to. */
const ATTENTION_MS = 5000;
/** How much of what came before stays in view above a tall message. */
const LEAD_PIXELS = 64;

/** @param {HTMLElement} list */
export function createFeed(list) {
  /** @type {Map<string, HTMLElement>} */
  let drawn = new Map();

  /**
   * @param {Message[]} messages
   * @param {(message: Message) => number} countReplies
   */
  return (messages, countReplies = () => 0) => {
    const before = list.lastElementChild;
    const wasInView = !before || before.getBoundingClientRect().top < list.getBoundingClientRect().bottom;
    drawn = new Map(
      messages.map((message) => {
        const replies = countReplies(message);
        const key = `${message.ts} ${message.revision} ${replies}`;
        return [key, drawn.get(key) ?? showMessage(message, replies)];
      }),
    );
    const wanted = [...drawn.values()];
    for (const child of [...list.children]) if (!wanted.some((element) => element === child)) child.remove();
    const isAnotherList = list.children.length === 0;
    wanted.forEach((element, index) => {
      if (list.children[index] !== element) list.insertBefore(element, list.children[index] ?? null);
    });

    const last = wanted.at(-1);
    const isWanted = wasInView || isAnotherList || performance.now() - lastActedAt < ATTENTION_MS;
    if (last && last !== before && isWanted) {
      const reveal = () => list.scrollTo({ top: last.offsetTop - LEAD_PIXELS });
      reveal();
      // A picture has no height until it has loaded.
      last.querySelector(".picture img")?.addEventListener("load", reveal);
    }
  };
}
