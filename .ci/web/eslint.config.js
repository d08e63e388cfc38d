import js from "@eslint/js";
import globals from "globals";

const markupSinks = ["innerHTML", "outerHTML", "insertAdjacentHTML"];

export default [
  js.configs.recommended,
  {
    languageOptions: { globals: globals.browser },
    rules: {
      "no-restricted-syntax": [
        "error",
        ...markupSinks.map((name) => ({
          selector: `Identifier[name="${name}"]`,
          message: "Text from messages must stay text: build elements with dom.js.",
        })),
      ],
    },
  },
];
