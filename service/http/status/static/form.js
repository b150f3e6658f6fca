// The controls for one campaign or account, and what has been typed into them.

import { Refusal } from "./api.js";
import { labelled } from "./controls.js";
import { FIELDS, GROUPS } from "./settings.js";
import { make } from "./text.js";
import { traceFields } from "./trace.js";
import { knownZone } from "./zones.js";

function shownBy(element) {
  const inputs = element.matches("div") ? [...element.querySelectorAll("input")] : [element];
  return JSON.stringify(inputs.map((input) => [input.value.trim(), input.checked, input.validity.badInput]));
}

export class Form {
  isBusy = false;

  // `stored` has the service's view of it and its tag. It is undefined for a new one.
  constructor(kind, stored) {
    this.kind = kind;
    this.stored = stored;
    this.opened = stored?.view; // as this user last knew it
    this.zone = stored?.view.timezone ?? FIELDS.timezone.usual; // that the dates are shown in
    const isEditable = (field) => (kind === "campaign" || !field.campaignOnly) && !(stored && field.isFixed);
    const card = (title, fields) => fields.length > 0
      && make("fieldset", { className: "card" }, make("legend", {}, title), make("div", { className: "fields" }, ...fields));
    const cards = Object.entries(GROUPS).map(([title, fields]) => card(title, fields.filter(isEditable).map((field) =>
      labelled({ hint: field.hints?.[kind], ...field }, this.#storedValue(field), { timezone: this.zone }))));
    this.element = make("div", {}, ...cards, kind === "campaign" && card("Trace", traceFields()));
    this.element.addEventListener("input", (event) => {
      if (event.target === this.controlOf("timezone")) this.#keepTyping(this.#touched());
      this.#hideWhatHasNoEffect();
    });
    this.#hideWhatHasNoEffect();
  }

  controlOf(name) {
    return this.element.querySelector(`#field-${name}`);
  }

  get hasTyping() {
    return this.#touched().length > 0 || this.controlOf("trace")?.files.length > 0;
  }

  // What each control shows now, by name.
  shown() {
    return new Map(this.#fields().map(({ name }) => [name, shownBy(this.controlOf(name))]));
  }

  // Only what was touched, so that another person's edit of the rest is kept.
  async changes() {
    const touched = this.#touched();
    /** @type {Record<string, any>} */
    const changes = {};
    for (const field of this.#fields()) {
      if (!this.#applies(field)) {
        if (this.stored?.view[field.name]) changes[field.name] = null; // it goes with what it needs
      } else if (touched.includes(field) || (!this.stored && field.isAlwaysSent)) {
        changes[field.name] = await this.#read(field);
      }
    }
    return changes;
  }

  // Takes another person's edits into every control that this one has not touched.
  takeLatest(stored) {
    this.#keepTyping(this.#touched(), stored);
  }

  // `sent` is what the controls showed when they were read. Anything typed since then stays.
  takeSaved(stored, sent) {
    for (const { name } of this.#fields().filter((field) => field.isFixed)) this.controlOf(name).parentElement.remove();
    this.#keepTyping(this.#fields().filter(({ name }) => shownBy(this.controlOf(name)) !== sent.get(name)), stored);
    this.opened = stored.view;
  }

  // The names of the settings that others have changed while the form was open.
  changedByOthers() {
    const differs = (name) => JSON.stringify(this.opened[name]) !== JSON.stringify(this.stored.view[name]);
    return this.stored ? Object.keys(FIELDS).filter(differs) : [];
  }

  #fields() {
    return Object.values(FIELDS).filter(({ name }) => this.controlOf(name));
  }

  #storedValue(field) {
    return this.stored ? this.stored.view[field.name] : field.usual;
  }

  #asStored(field) {
    return field.control.build(this.#storedValue(field), { timezone: this.zone });
  }

  #touched() {
    return this.#fields().filter((field) => shownBy(this.controlOf(field.name)) !== shownBy(this.#asStored(field)));
  }

  // Shows the stored value in every other control. A date keeps its moment when the zone changes.
  #keepTyping(kept, stored = this.stored) {
    this.stored = stored;
    const zone = kept.includes(FIELDS.timezone) ? this.controlOf("timezone").value.trim() : this.#storedValue(FIELDS.timezone);
    if (knownZone(zone)) this.zone = zone;
    for (const field of this.#fields().filter((each) => !kept.includes(each))) {
      const [control, fresh] = [this.controlOf(field.name), this.#asStored(field)];
      if (shownBy(control) === shownBy(fresh)) continue;
      if (field.control.isList) control.replaceChildren(...fresh.children);
      else Object.assign(control, { value: fresh.value, checked: fresh.checked });
    }
    this.#hideWhatHasNoEffect();
  }

  #applies({ needs = {} }) {
    return Object.entries(needs).every(([name, values]) => values.includes(this.controlOf(name).value));
  }

  #hideWhatHasNoEffect() {
    for (const field of this.#fields()) this.controlOf(field.name).parentElement.hidden = !this.#applies(field);
  }

  async #read(field) {
    const { name, control, usual, staysSet = usual !== undefined } = field;
    let value;
    try {
      value = await control.read(this.controlOf(name), { timezone: this.controlOf("timezone").value.trim() });
    } catch (error) {
      throw error instanceof Refusal ? error : Refusal.ofField(name, error.message);
    }
    if (value === null && staysSet) throw Refusal.ofField(name, "can be changed, but not left empty");
    return value;
  }
}
