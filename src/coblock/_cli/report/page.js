"use strict";
// The search, and the choice of a level. Names reach the page only as text nodes.

const MOST_MATCHES = 12;
const byId = (id) => document.getElementById(id);
const folded = (text) => text.normalize("NFKD").replace(/[\u0300-\u036f]/g, "").toLowerCase();

function element(tag, ...children) {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
}

class Side {
  constructor(section, index) {
    Object.assign(this, index);
    this.key = section.id;
    this.noun = section.dataset.noun;
    this.level = this.fitted = Number(section.dataset.fitted);
    this.cards = [...section.querySelectorAll(".card")];
    this.control = section.querySelector(".level");
    if (!this.control) return;
    this.control.hidden = false;
    this.control.querySelector("input").oninput = (event) => this.show(Number(event.target.value));
    this.control.querySelector("button").onclick = () => this.show(this.fitted);
  }

  show(level) {
    this.level = level;
    for (const card of this.cards) {
      const number = JSON.parse(card.dataset.numbers)[level];
      card.hidden = number === undefined;
      card.id = card.hidden ? "" : `${this.key}-${number}`;
      card.querySelector("h4 span").textContent = number;
      card.querySelector(".kin").hidden = level === this.fitted;
    }
    for (let number = 0; number < level; number++) {
      const card = byId(`${this.key}-${number}`);
      card?.parentNode.append(card);
    }
    if (this.control) {
      this.control.querySelector("input").value = level;
      this.control.querySelector("output").value = `${level} ${level > 1 ? "communities" : "community"}`;
      this.control.querySelector("button").disabled = level === this.fitted;
    }
    search();
  }

  // Each with a rank: whole names come first, then those that begin with the query.
  matches(query) {
    this.keys ??= this.names.map(folded);
    return this.keys.flatMap((key, node) =>
      key.includes(query) ? [{ side: this, node, rank: 2 - key.startsWith(query) - (key === query) }] : []);
  }

  line(node) {
    const number = this.numbers[this.level][this.atoms[node]];
    const link = element("a", element("bdi", this.noun), ` community ${number}`);
    if (byId(`${this.key}-${number}`)) link.href = `#${this.key}-${number}`;
    const name = element("bdi", this.names[node]);
    name.className = "name";
    return element("li", name, " is in ", link, this.level === this.fitted ? "" : ` of ${this.level}`);
  }
}

function search() {
  const query = folded(byId("search").value.trim());
  const found = query ? sides.flatMap((side) => side.matches(query)) : [];
  found.sort((one, other) => one.rank - other.rank);
  const lines = found.slice(0, MOST_MATCHES).map(({ side, node }) => side.line(node));
  byId("matches").replaceChildren(...lines);

  const remarks = [];
  if (query && !found.length) remarks.push("No node has such a name.");
  if (found.length > lines.length) remarks.push(`${found.length - lines.length} more match.`);
  if (query && sides.some((side) => side.names.length < side.total)) {
    const count = sides.reduce((sum, side) => sum + side.names.length, 0).toLocaleString("en");
    remarks.push(`Only the ${count} busiest nodes are searched; labels.csv has all.`);
  }
  byId("status").textContent = remarks.join(" ");
}

const indexes = JSON.parse(byId("index").textContent);
const sides = [...document.querySelectorAll(".side")].map((own, i) => new Side(own, indexes[i]));
document.querySelector("search").hidden = false;
byId("search").oninput = search;
for (const side of sides) side.show(side.fitted);

// A partner is a fitted community, so its side goes back to that level first.
for (const link of document.querySelectorAll(".card a")) {
  link.onclick = () => {
    const side = sides.find((own) => link.hash.startsWith(`#${own.key}-`));
    side.show(side.fitted);
  };
}
