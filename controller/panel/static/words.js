// The page's words and figures, in English or Chinese.
import { all, setText } from "./dom.js";

const load = async (name) => (await fetch(`/static/${name}.json`)).json();
const [en, zh, refusals] = await Promise.all(["en", "zh", "refusals"].map(load));
let words = en;

export function setLanguage(language) {
  words = language === "zh" ? zh : en;
  document.documentElement.lang = language === "zh" ? "zh-CN" : "en";
  localStorage.setItem("language", language);
  for (const node of all("[data-word]")) setText(node, say(node.dataset.word));
}

export const firstLanguage = () => localStorage.getItem("language") ?? navigator.language.slice(0, 2);
export const otherLanguage = () => (words === zh ? "en" : "zh");

export const say = (key, values = {}) =>
  (words[key] ?? key).replace(/\{(\w+)\}/g, (_, name) => values[name]);

/** Our word for something that the controller names, or else the controller's own. */
export const sayOr = (key, fallback) => words[key] ?? fallback;

/** The controller's reasons are in English and name things by code. An unknown one is left alone. */
export function sayReason(reason) {
  for (const refusal of refusals) {
    const found = reason.match(new RegExp(`^${refusal.pattern}$`));
    const ours = words === zh ? refusal.zh : refusal.en;
    if (found) return ours?.replace(/\{(\d)\}/g, (_, group) => sayName(found[group])) ?? reason;
  }
  return reason;
}

const sayName = (name) => words[`state.${name}`] ?? words[`alarm.${name}`] ?? words[`role.${name}`] ?? name;

export function figure(value, decimals, unit = "") {
  const digits = typeof value === "number" ? value.toFixed(decimals).replace(/^-(?=[0.]*$)/, "").replace("-", "−") : "– –";
  return `${digits} ${unit}`.trim();
}

/** A setting, with no more digits than it was given. */
export const plain = (value) => (typeof value === "number" ? String(+value.toPrecision(8)) : "– –");

export const rounded = (value, digits = 3) => (typeof value === "number" ? String(+value.toPrecision(digits)) : "– –");

export function duration(seconds) {
  if (typeof seconds !== "number") return "– –";
  const whole = Math.max(0, Math.round(seconds));
  return `${Math.floor(whole / 60)}:${String(whole % 60).padStart(2, "0")}`;
}

// Swedish happens to write dates in the ISO order, which reads the same in every country.
export const dateAndTime = (iso) => new Date(iso).toLocaleString("sv-SE");
export const timeOfDay = (iso) => dateAndTime(iso).slice(11);
