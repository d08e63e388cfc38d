// The box that messages are typed in, which completes "@genie" and "/genie". In a code block, Enter starts a line.

import { el, fill, icon } from "./dom.js";

const COMPLETIONS = [
  ["@genie ", "Ask a question"],
  ["/genie rerun", "Run your latest answer here again"],
  ["/genie save as ", "Name your latest answer here"],
  ["/genie saved", "List this channel's names"],
  ["/genie review", "Have an analyst check your latest answer here"],
  ["/genie remove", "Take back your latest answer here"],
  ["/genie watch every 5s if changed", "Watch your latest answer here"],
  ["/genie schedule every 20s ", "Have a question asked afresh each time"],
  ["/genie watches", "List this channel's watches"],
  ["/genie sources", "See what you can ask"],
  ["/genie help", "See every command"],
];

/**
 * @param {HTMLElement} form
 * @param {(text: string) => Promise<boolean>} send Says whether the text was taken.
 */
export function createComposer(form, send) {
  const input = el("textarea", { rows: 1, ariaLabel: "Message" });
  const offers = el("div", { className: "offers" });

  const complete = (/** @type {string} */ text) => {
    input.value = text;
    input.focus();
    fill(offers);
  };

  input.oninput = () => {
    const typed = input.value;
    const matches = COMPLETIONS.filter(([text]) => typed && text.startsWith(typed) && text !== typed);
    const buttons = matches.map(([text, purpose]) =>
      el(
        "button",
        { type: "button", onclick: () => complete(text) },
        el("strong", {}, text),
        el("span", { className: "quiet" }, purpose),
      ),
    );
    fill(offers, ...buttons);
  };

  const submit = async () => {
    const text = input.value.trim();
    complete("");
    if (text && !(await send(text))) complete(text);
  };

  input.onkeydown = (event) => {
    const offer = offers.querySelector("button");
    const isEnter = event.key === "Enter" && !event.shiftKey && !event.isComposing;
    const isHalfTyped = /^\S+$/.test(input.value) && !/^[@/]genie$/.test(input.value);
    const isInCode = input.value.slice(0, input.selectionStart).split("```").length % 2 === 0;
    if (isEnter && isInCode && !event.ctrlKey && !event.metaKey) return;
    if (offer && (event.key === "Tab" || (isEnter && isHalfTyped))) offer.click();
    else if (isEnter) submit();
    else if (event.key === "Escape") fill(offers);
    else return;
    event.preventDefault();
  };

  form.onsubmit = (event) => {
    event.preventDefault();
    submit();
  };
  fill(form, offers, input, el("button", { className: "send", title: "Send", ariaLabel: "Send" }, icon("send")));
  return input;
}
