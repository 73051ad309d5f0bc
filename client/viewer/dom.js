// The page's elements. Whatever comes from a server is put in as text.

/** @type {Map<string, string>} */
const listed = new Map();

/** @param {string} id */
export function element(id) {
  return /** @type {HTMLElement} */ (document.getElementById(id));
}

/** @param {string} id Of an input or a select. */
export function field(id) {
  return /** @type {HTMLInputElement} */ (element(id));
}

/**
 * @param {string} tag
 * @param {string} className
 * @param {string} text
 */
export function make(tag, className = "", text = "") {
  return Object.assign(document.createElement(tag), {className, textContent: text});
}

/**
 * @param {string} label
 * @param {() => void} action
 */
export function button(label, action) {
  return Object.assign(make("button", "", label), {onclick: action});
}

/**
 * Makes a row of each item, unless the list has these already.
 * @template Item
 * @param {string} id
 * @param {Item[]} items
 * @param {(item: Item) => HTMLElement} rowOf
 * @returns {boolean} Whether it has changed.
 */
export function fillList(id, items, rowOf) {
  const wanted = JSON.stringify(items);
  if (listed.get(id) === wanted) return false;
  listed.set(id, wanted);
  element(id).replaceChildren(...items.map(rowOf));
  return true;
}

/**
 * Leaves the list alone if it is as wanted, since a change would close it under the pointer.
 * @param {string} id
 * @param {string[][]} options A value and a label each.
 * @param {string} value
 */
export function fillSelect(id, options, value) {
  const select = field(id);
  if (select.dataset.options !== JSON.stringify(options)) {
    select.dataset.options = JSON.stringify(options);
    select.replaceChildren(...options.map(([key, label]) => new Option(label, key)));
  }
  if (select.value !== value) select.value = value;
}

/**
 * Runs a job, and says in a note how it goes.
 * @param {string} id
 * @param {string} busyText Empty to leave the note as it is meanwhile.
 * @param {() => Promise<string>} job
 */
export async function report(id, busyText, job) {
  const note = element(id);
  if (busyText) Object.assign(note, {className: "note", textContent: busyText});
  try {
    Object.assign(note, {textContent: await job(), className: "note"});
  } catch (error) {
    const {message} = /** @type {Error} */ (error);
    Object.assign(note, {textContent: message, className: "note failed"});
  }
}

/** @param {number} bytes */
export function megabytes(bytes) {
  return `${(bytes / 1e6).toFixed(bytes < 1e5 ? 2 : 1)} MB`;
}

/**
 * @param {number} count
 * @param {string} noun
 */
export function counted(count, noun) {
  return `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
}
