// Slack's kinds of text: plain text, mrkdwn and rich text.

/** @import { Inline, List, Paragraph, RichText, Text } from "./types.js" */
import { el } from "./dom.js";
import { nameOf } from "./server.js";

const MRKDWN = /```\n?([^]+?)```|<([^<>]+)>|`([^`\n]+)`|(?<![\p{L}\d])([*_~])(\S(?:.*?\S)??)\4(?![\p{L}\d])/gu;
const SQL =
  /(--.*)|('[^']*'|\b\d+\b)|\b(SELECT|FROM|WHERE|AND|OR|NOT|AS|IN|ON|JOIN|WITH|GROUP|ORDER|BY|HAVING|LIMIT|DESC|ASC|BETWEEN|CASE|WHEN|THEN|ELSE|END)\b/gi;
const PERMALINK = /^https:\/\/acme\.slack\.example\/archives\/(\w+)\/p(\d+)(\d{6})(?:\?thread_ts=([\d.]+))?/;

/** @type {Record<string, "strong" | "em" | "s" | "code">} */
const STYLES = { "*": "strong", _: "em", "~": "s", bold: "strong", italic: "em", strike: "s", code: "code" };

/** @type {Record<string, Intl.DateTimeFormatOptions>} */
const DATE_PARTS = {
  time: { timeStyle: "short" },
  time_secs: { timeStyle: "medium" },
  date_num: { dateStyle: "short" },
  date_long: { dateStyle: "full" },
};

/**
 * @param {Text | RichText} text
 * @returns {HTMLElement}
 */
export function showText(text) {
  if (text.type === "rich_text") return el("div", { className: "rich" }, ...text.elements.map(richPart));
  return el("span", { className: "text" }, ...(text.type === "mrkdwn" ? mrkdwn(text.text) : [text.text]));
}

/**
 * Where a link leads, unless it is of a kind that could run code. A message's permalink leads to its thread here.
 * @param {string} url
 */
export function destination(url) {
  const [permalink, channel, seconds, fraction, root] = PERMALINK.exec(url) ?? [];
  if (permalink) return `#${channel}/${root ?? `${seconds}.${fraction}`}`;
  return /^(https?|mailto):/i.test(url) ? url : null;
}

/**
 * @param {number} seconds
 * @param {string} format Such as `{date_short_pretty} at {time}`.
 */
export function showDate(seconds, format) {
  const date = new Date(seconds * 1000);
  const isToday = date.toDateString() === new Date().toDateString();
  return format.replace(/\{(\w+?)(_pretty)?\}/g, (_, part, pretty) => {
    if (pretty && isToday) return "today";
    return date.toLocaleString(undefined, DATE_PARTS[part] ?? { dateStyle: "medium" });
  });
}

/**
 * @param {string} markup
 * @returns {(Node | string)[]}
 */
function mrkdwn(markup) {
  return split(markup, MRKDWN, decode, ([, fenced, token, code, mark, marked]) => {
    if (fenced) return el("pre", {}, decode(fenced));
    if (token) return angleToken(decode(token));
    return code ? el("code", {}, decode(code)) : el(STYLES[mark], {}, ...mrkdwn(marked));
  });
}

/** @param {string} token What stood between `<` and `>`. */
function angleToken(token) {
  const [target, label] = token.split(/\|(.*)/s);
  const [command, seconds, format] = target.split("^");
  if (/^[@#]/.test(target)) return mention(target[0], target.slice(1));
  return command === "!date" ? showDate(Number(seconds), format) : link(target, label);
}

/** @param {Paragraph | List} part */
function richPart(part) {
  if (part.type === "rich_text_list") {
    const items = part.elements.map((item) => el("li", {}, ...item.elements.map(inline)));
    const list =
      part.style === "ordered" ? el("ol", { start: (part.offset ?? 0) + 1 }, ...items) : el("ul", {}, ...items);
    list.style.marginLeft = `${(part.indent ?? 0) * 1.5}em`;
    return list;
  }
  const content = part.elements.map(inline);
  if (part.type === "rich_text_section") return el("p", {}, ...content);
  if (part.type === "rich_text_quote") return el("blockquote", {}, ...content);
  const code = el("pre", {}, ...content);
  return part.language === "sql" ? el("pre", {}, ...highlight(code.textContent ?? "")) : code;
}

/** @param {Inline} element */
function inline(element) {
  const styles = Object.keys(element.style ?? {}).filter((style) => element.style?.[style] && style in STYLES);
  return styles.reduce((inner, style) => el(STYLES[style], {}, inner), unstyled(element));
}

/**
 * @param {Inline} element
 * @returns {Node | string}
 */
function unstyled(element) {
  switch (element.type) {
    case "text":
      return element.text;
    case "link":
      return link(element.url, element.text);
    case "user":
      return mention("@", element.user_id);
    case "channel":
      return mention("#", element.channel_id);
    case "emoji":
      return `:${element.name}:`;
    case "date":
      return showDate(element.timestamp, element.format);
  }
}

/** @param {string} sql */
function highlight(sql) {
  return split(sql, SQL, String, ([token, comment, literal]) =>
    el("span", { className: comment ? "quiet" : literal ? "literal" : "keyword" }, token),
  );
}

/**
 * @param {string} sigil
 * @param {string} id
 */
function mention(sigil, id) {
  return el("span", { className: "mention" }, sigil + nameOf(id));
}

/**
 * @param {string} url
 * @param {string} label
 */
function link(url, label = url) {
  const href = destination(url);
  return href ? el("a", { href, target: href.startsWith("#") ? "" : "_blank", rel: "noreferrer" }, label) : label;
}

/** @param {string} escaped */
function decode(escaped) {
  return escaped.replaceAll("&lt;", "<").replaceAll("&gt;", ">").replaceAll("&amp;", "&");
}

/**
 * Maps the matches of `pattern` with `onMatch`, and the text around them with `between`.
 * @param {string} text
 * @param {RegExp} pattern
 * @param {(text: string) => string} between
 * @param {(match: RegExpExecArray) => Node | string} onMatch
 */
function split(text, pattern, between, onMatch) {
  const pieces = [];
  let end = 0;
  for (const match of text.matchAll(pattern)) {
    pieces.push(between(text.slice(end, match.index)), onMatch(match));
    end = match.index + match[0].length;
  }
  return [...pieces, between(text.slice(end))];
}
