// Block Kit, as far as the bot uses it. The inputs of a form are in modal.js.

/** @import { Block, Control, Picture, Press, Table } from "./types.js" */
import { showChart } from "./chart.js";
import { el, iconButton } from "./dom.js";
import { showOverflow } from "./overflow.js";
import { destination, showText } from "./text.js";

/**
 * @param {Block} block
 * @param {Press} press
 * @returns {HTMLElement}
 */
export function showBlock(block, press) {
  switch (block.type) {
    case "divider":
      return el("hr");
    case "header":
      return el("h3", {}, block.text.text);
    case "rich_text":
      return showText(block);
    case "markdown":
      return showText({ type: "plain_text", text: block.text });
    case "section": {
      const { text, fields, accessory } = block;
      const grid = fields && el("div", { className: "fields" }, ...fields.map(showText));
      const beside = accessory && (accessory.type === "image" ? picture(accessory) : control(accessory, press));
      return el("div", { className: "section" }, el("div", {}, text && showText(text), grid), beside);
    }
    case "context": {
      const parts = block.elements.map((part) => (part.type === "image" ? picture(part) : showText(part)));
      return el("div", { className: "context quiet" }, ...parts);
    }
    case "actions":
    case "context_actions":
      return el("div", { className: "actions" }, ...block.elements.map((element) => control(element, press)));
    case "container": {
      const title = block.title ?? block.rich_text_title;
      const children = el(
        "div",
        { className: "blocks" },
        ...block.child_blocks.map((child) => showBlock(child, press)),
      );
      return el("details", { open: !block.default_collapsed }, el("summary", {}, title && showText(title)), children);
    }
    case "table":
      return table(block);
    case "data_visualization":
      return showChart(block.title, block.chart);
    case "image":
      return picture(block);
    default:
      return el("p", { className: "quiet" }, `This page cannot draw a block of type ${block.type}.`);
  }
}

/**
 * @param {Control} element
 * @param {Press} press
 */
function control(element, press) {
  const { type, action_id } = element;
  if (element.type === "button") {
    const onclick = () => {
      const href = element.url && destination(element.url);
      if (href) window.open(href, href.startsWith("#") ? "_self" : "_blank", "noreferrer");
      press({ type, action_id, value: element.value });
    };
    const className = `button ${element.style ?? ""}`;
    return el("button", { type: "button", className, name: action_id ?? "", onclick }, element.text.text);
  }
  if (element.type === "overflow")
    return showOverflow(element.options, (selected_option) => press({ type, action_id, selected_option }));
  const thumbs = [element.positive_button, element.negative_button].map(({ text, value }, chosen) =>
    iconButton("thumb", text.text, () => {
      thumbs.forEach((thumb, index) => (thumb.ariaPressed = String(index === chosen)));
      press({ type, action_id, value });
    }),
  );
  return el("span", { className: "thumbs" }, ...thumbs);
}

/** @param {Table} block */
function table({ rows, column_settings: settings = [] }) {
  const lines = rows.map((row, line) => {
    const cells = row.map((cell, column) => {
      const { align = "left", is_wrapped } = settings[column] ?? {};
      return el(line === 0 ? "th" : "td", { className: `${align} ${is_wrapped ? "wrapped" : ""}` }, showText(cell));
    });
    return el("tr", {}, ...cells);
  });
  return el("div", { className: "table" }, el("table", {}, ...lines));
}

/**
 * Only uploaded files are shown: the page fetches nothing from elsewhere.
 * @param {Picture} image
 */
function picture({ slack_file: file, alt_text: alt }) {
  if (!file) return el("span", { className: "quiet" }, alt);
  const src = `/files/${file.id}`;
  return el("a", { className: "picture", href: src, target: "_blank" }, el("img", { src, alt }));
}
