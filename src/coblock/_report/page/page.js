"use strict";
// The search, the lists of nodes, the choice of a level and the download. Names reach the page only
// as text nodes.

const MOST_MATCHES = 12;
const LONGEST_NAME = 80;
const byId = (id) => document.getElementById(id);
const folded = (text) => text.normalize("NFKD").replace(/[\u0300-\u036f]/g, "").toLowerCase();

function element(tag, ...children) {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
}

// A list is filled only when it is opened, as it may hold thousands of names.
function onOpening(details, fill) {
  if (!details) return;
  details.hidden = false;
  details.ontoggle = () => details.open && fill(details.lastElementChild);
}

const more = (count) => (count > 0 ? [` and ${count.toLocaleString("en")} more, which this page has no room for`] : []);

class Side {
  constructor(section, index) {
    Object.assign(this, index);
    this.names ??= this.ids;
    this.key = section.id;
    this.noun = section.dataset.noun;
    this.level = this.fitted = Number(section.dataset.fitted);
    this.cards = [...section.querySelectorAll(".card")];
    for (const card of this.cards) {
      onOpening(card.querySelector("details"), (list) => this.listMembers(card, list));
    }
    onOpening(section.querySelector(".unsure"), (list) =>
      this.listNodes(list, this.unsure, ([number, percent]) => [`${percent}% in community ${number}`]));
    onOpening(section.querySelector(".movers"), (list) =>
      this.listNodes(list, this.movers, ([layer, number]) => [`like community ${number} in `, element("bdi", this.layers[layer])]));
    this.control = section.querySelector(".level");
    if (!this.control) return;
    this.control.hidden = false;
    this.control.querySelector("input").oninput = (event) => this.show(Number(event.target.value));
    this.control.querySelector("button").onclick = () => this.show(this.fitted);
  }

  numberOf(node) {
    return this.numbers[this.level][this.atoms[node]];
  }

  tag(node) {
    const letters = [...this.names[node]];
    const tag = element("bdi", letters.length > LONGEST_NAME ? `${letters.slice(0, LONGEST_NAME - 1).join("")}…` : this.names[node]);
    tag.className = "name";
    return tag;
  }

  listMembers(card, list) {
    const number = JSON.parse(card.dataset.numbers)[this.level];
    const members = [...this.names.keys()].filter((node) => this.numberOf(node) === number);
    list.replaceChildren();
    for (const node of members) list.append(this.tag(node), " ");
    list.append(...more(card.dataset.size - members.length));
  }

  listNodes(list, nodes, say) {
    const lines = nodes.map(([node, facts]) =>
      element("li", this.tag(node), " is ", ...facts.flatMap((fact, i) => [i ? ", and " : "", ...say(fact)])));
    list.replaceChildren(...lines, ...more(list.dataset.total - nodes.length).map((text) => element("li", text)));
  }

  // As in labels.csv, a name that a spreadsheet would run gets an apostrophe.
  csvLines() {
    const formulas = new Set(this.formulas);
    return this.ids.map((name, node) =>
      `${this.key},"${formulas.has(node) ? "'" : ""}${name.replaceAll('"', '""')}",${this.numberOf(node)}\n`);
  }

  show(level) {
    this.level = level;
    for (const heading of document.querySelectorAll(`.count-${this.key}`)) {
      heading.firstChild.textContent = level;
      heading.lastChild.textContent = level > 1 ? "communities" : "community";
    }
    for (const card of this.cards) {
      const number = JSON.parse(card.dataset.numbers)[level];
      card.hidden = number === undefined;
      card.id = card.hidden ? "" : `${this.key}-${number}`;
      card.querySelector("h3 span").textContent = number;
      card.querySelector(".kin").hidden = level === this.fitted;
    }
    for (const number of [...new Set(this.numbers[level])].sort((a, b) => a - b)) {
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

  // A node is found by its name or its id. Exact matches come first, then those that begin with the query.
  matches(query) {
    this.keys ??= this.names.map((name, node) => [name, this.ids[node]].map(folded));
    const rank = (key) => 3 - key.includes(query) - key.startsWith(query) - (key === query);
    return this.keys.map((keys, node) => ({ side: this, node, rank: Math.min(...keys.map(rank)) })).filter((match) => match.rank < 3);
  }

  line(node) {
    const number = this.numberOf(node);
    const link = element("a", element("bdi", this.noun), ` community ${number}`);
    if (byId(`${this.key}-${number}`)) link.href = `#${this.key}-${number}`;
    return element("li", this.tag(node), " is in ", link, this.level === this.fitted ? "" : ` of ${this.level}`);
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
    remarks.push(`Only the ${count} busiest nodes are searched.`);
  }
  byId("status").textContent = remarks.join(" ");
}

const indexes = JSON.parse(byId("index").textContent);
const sides = [...document.querySelectorAll(".side")].map((element, i) => new Side(element, indexes[i]));
document.querySelector("search").hidden = false;
byId("search").oninput = search;
for (const side of sides) side.show(side.fitted);

byId("download").hidden = sides.some((side) => side.names.length < side.total);
byId("download").onclick = () => {
  const link = element("a");
  link.href = URL.createObjectURL(new Blob(["side,node,community\n", ...sides.flatMap((side) => side.csvLines())], { type: "text/csv" }));
  link.download = `communities-${sides.map((side) => side.level).join("-")}.csv`;
  link.click();
};

// These links lead to a fitted community, so its side goes back to that level first.
for (const link of document.querySelectorAll(".card a, .lines a")) {
  link.onclick = () => {
    const side = sides.find((each) => link.hash.startsWith(`#${each.key}-`));
    side.show(side.fitted);
  };
}
