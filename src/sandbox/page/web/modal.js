// The bot's forms, with its objections shown on the fields.

/** @import { Input, Option, View } from "./types.js" */
import { showBlock } from "./blocks.js";
import { byId, el, fill, iconButton } from "./dom.js";
import { act } from "./server.js";
import { showText } from "./text.js";

const dialog = /** @type {HTMLDialogElement} */ (byId("modal"));
dialog.oncancel = () => act("close-modal");

/** @type {string | undefined} */
let shownId;

/** @param {View | null} view */
export function showModal(view) {
  if (view?.id === shownId) return;
  shownId = view?.id;
  if (!view) return dialog.close();

  const close = () => act("close-modal");
  const blocks = view.blocks.map((block) =>
    block.type === "input" ? field(block.block_id ?? "", block) : showBlock(block, () => {}),
  );
  const form = el(
    "form",
    {},
    el("header", {}, el("h2", { id: "modal-title" }, view.title?.text), iconButton("close", "Close", close)),
    el("div", { className: "blocks" }, ...blocks),
    el(
      "footer",
      {},
      el("button", { type: "button", className: "button", onclick: close }, view.close?.text ?? "Cancel"),
      view.submit && el("button", { className: "button primary" }, view.submit.text),
    ),
  );
  form.onsubmit = (event) => {
    event.preventDefault();
    submit(form);
  };
  fill(dialog, form).showModal();
  form
    .querySelector("fieldset")
    ?.querySelector(/** @type {"input"} */ ("input, select, textarea"))
    ?.focus();
}

/** @param {HTMLFormElement} form */
async function submit(form) {
  const [data, fields] = [new FormData(form), [...form.querySelectorAll("fieldset")]];
  const entries = Object.fromEntries(fields.map(({ name }) => [name, data.getAll(name).join(",")]));
  const result = await act("submit", { entries });
  for (const fieldset of fields) {
    const mistake = result?.mistakes?.[fieldset.name];
    fieldset.querySelector(".mistake")?.remove();
    if (mistake) fieldset.append(el("p", { className: "mistake", role: "alert" }, mistake));
  }
  form.querySelector(".mistake")?.scrollIntoView({ block: "nearest" });
}

/**
 * @param {string} name
 * @param {Input} block
 */
function field(name, { label, hint, optional, element }) {
  return el(
    "fieldset",
    { name },
    el("legend", {}, label.text, optional && el("span", { className: "quiet" }, " (optional)")),
    ...inputs({ name, ariaLabel: label.text }, element),
    hint && el("p", { className: "quiet" }, hint.text),
  );
}

/**
 * @param {{ name: string, ariaLabel: string }} identity
 * @param {Input["element"]} element
 */
function inputs(identity, element) {
  const { type, options = [], initial_option, initial_options = [] } = element;
  const placeholder = element.placeholder?.text ?? "";
  const isChosen = (/** @type {Option} */ { value }) =>
    [initial_option, ...initial_options].some((initial) => initial?.value === value);
  switch (type) {
    case "static_select": {
      const choices = options.map((option) =>
        el("option", { value: option.value, selected: isChosen(option) }, option.text.text),
      );
      return [el("select", identity, !initial_option && el("option", { value: "" }, placeholder), ...choices)];
    }
    case "radio_buttons":
    case "checkboxes":
      return options.map((option) => {
        const box = { name: identity.name, type: type === "checkboxes" ? "checkbox" : "radio", value: option.value };
        return el("label", {}, el("input", { ...box, checked: isChosen(option) }), showText(option.text));
      });
    case "timepicker":
      return [el("input", { ...identity, type: "time", value: element.initial_time ?? "" })];
    case "plain_text_input": {
      const box = {
        ...identity,
        placeholder,
        value: element.initial_value ?? "",
        maxLength: element.max_length ?? 3000,
      };
      return [element.multiline ? el("textarea", { ...box, rows: 4 }) : el("input", box)];
    }
  }
}
