// The page's side of the stand-in Slack: what it has heard, and how it acts.

/** @import { Message, News } from "./types.js" */
import { toast } from "./dom.js";

const RETRY_MS = 2000;
const ATTENTION_MS = 5000;

/** @type {News} */
export let news;
/** Oldest first. @type {Map<string, Message>} */
export let messages = new Map();
let lastActedAt = -Infinity;

/**
 * Keeps `news` and `messages` current, for as long as the page is open.
 * @param {() => void} onChange
 */
export async function follow(onChange) {
  let since = 0;
  for (;;) {
    try {
      news = await (await fetch(`/news?since=${since}`)).json();
    } catch {
      toast("The demo has stopped. Start it again to carry on.");
      since = 0;
      await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
      continue;
    }
    since = news.revision;
    for (const message of news.changed) messages.set(message.ts, message);
    messages = new Map(news.order.flatMap((ts) => messages.get(ts) ?? []).map((message) => [message.ts, message]));
    onChange();
  }
}

/**
 * Does something as the viewer. A failure is shown, and gives `null`.
 * @param {string} deed
 * @param {object} details
 * @returns {Promise<{ ts?: string, mistakes?: Record<string, string> } | null>}
 */
export async function act(deed, details = {}) {
  lastActedAt = performance.now();
  try {
    const request = { method: "POST", headers: { "content-type": "application/json" }, body: JSON.stringify(details) };
    const response = await fetch(`/do/${deed}`, request);
    const result = await response.json();
    if (response.ok) return result;
    toast(result.error);
  } catch {
    toast("That did not reach the demo. Is it still running?");
  }
  return null;
}

/** Whether a new message can be taken for the result of what the viewer did. */
export function hasJustActed() {
  return performance.now() - lastActedAt < ATTENTION_MS;
}

/** @param {string} id Of a person or a channel. */
export function nameOf(id) {
  return news.names[id] ?? id;
}
